//! The queues and the stacks.

use unlatched::{Buffer, EpochStack, Queue, Stack};

use crate::{calls, expect, value};

/// Declares functions that make a container with `value(1)` in it.
macro_rules! filled {
    ($($name:ident: $type:ident = $empty:expr;)*) => {$(
        #[inline(never)]
        fn $name<const N: usize>() -> $type<[u8; N]> {
            let container = $empty;
            let _ = container.push(value(1));
            container
        }
    )*};
}

filled! {
    buffer: Buffer = Buffer::new(1);
    queue: Queue = Queue::new();
    stack: Stack = Stack::new();
    epoch_stack: EpochStack = EpochStack::new();
}

calls! {
    "Buffer::new": () = () => assert!(Buffer::<[u8; N]>::new(1).is_empty()),
    "Buffer::push": buffer = buffer::<N>() => expect(buffer.push(value(2)).as_ref().err(), 2),
    "Buffer::push, repeated": buffer = buffer::<N>() => {
        let mut unsent = value(2);
        while let Err(refused) = buffer.push(unsent) {
            unsent = refused;
            assert!(buffer.pop().is_some());
        }
        assert!(buffer.is_full());
    },
    "Buffer::force_push": buffer = buffer::<N>() => expect(buffer.force_push(value(2)).as_ref(), 1),
    "Buffer::push_mut": mut buffer = buffer::<N>() => expect(buffer.push_mut(value(2)).as_ref().err(), 2),
    "Buffer::pop": buffer = buffer::<N>() => expect(buffer.pop().as_ref(), 1),
    "Buffer::pop_mut": mut buffer = buffer::<N>() => expect(buffer.pop_mut().as_ref(), 1),
    "Buffer::into_iter": buffer = buffer::<N>() => expect(buffer.into_iter().next().as_ref(), 1),
    "Queue::push": queue = queue::<N>() => {
        queue.push(value(2));
        assert_eq!(queue.len(), 2);
    },
    "Queue::push_mut": mut queue = queue::<N>() => {
        queue.push_mut(value(2));
        assert_eq!(queue.len(), 2);
    },
    "Queue::pop": queue = queue::<N>() => expect(queue.pop().as_ref(), 1),
    "Queue::pop_mut": mut queue = queue::<N>() => expect(queue.pop_mut().as_ref(), 1),
    "Queue::into_iter": queue = queue::<N>() => expect(queue.into_iter().next().as_ref(), 1),
    "Stack::push": stack = Stack::new() => {
        stack.push(value::<N>(1));
        assert!(!stack.is_empty());
    },
    "Stack::pop": stack = stack::<N>() => expect(stack.pop().as_ref(), 1),
    "Stack::take_all": stack = stack::<N>() => expect(stack.take_all().next().as_ref(), 1),
    "Stack::into_iter": stack = stack::<N>() => expect(stack.into_iter().next().as_ref(), 1),
    "Stack::from_iter": values = stack::<N>() => assert!(!Stack::from_iter(values).is_empty()),
    "Stack::shrink_to_fit": mut stack = stack::<N>() => {
        stack.shrink_to_fit();
        assert!(!stack.is_empty());
    },
    "EpochStack::push": stack = EpochStack::new() => {
        stack.push(value::<N>(1));
        assert!(!stack.is_empty());
    },
    "EpochStack::pop": stack = epoch_stack::<N>() => expect(stack.pop().as_ref(), 1),
    "EpochStack::into_iter": stack = epoch_stack::<N>() => expect(stack.into_iter().next().as_ref(), 1),
    "EpochStack::from_iter": values = stack::<N>() => assert!(!EpochStack::from_iter(values).is_empty()),
}
