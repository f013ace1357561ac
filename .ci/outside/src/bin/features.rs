//! Uses what each feature promises, with only that feature asked for.
//!
//! The library's own tests cannot do this: their dependencies turn on features of the crates that it
//! shares with them. And a generic `impl` whose bounds nothing meets compiles until it is used.

fn main() {
    no_feature();
    #[cfg(feature = "alloc")]
    alloc();
    #[cfg(feature = "std")]
    std();
    #[cfg(feature = "epoch")]
    epoch();
    #[cfg(feature = "heavy-barrier")]
    heavy_barrier();
    #[cfg(feature = "blocking")]
    blocking();
    #[cfg(feature = "stream")]
    stream();
    #[cfg(feature = "serde")]
    serde();
}

fn no_feature() {
    use unlatched::{Atomic, Counter, lock::TicketLock};

    let (cell, counter, lock) = (Atomic::new(1_u32), Counter::new(2), TicketLock::new(3));
    assert_eq!((cell.swap(4), counter.get(), *lock.lock()), (1, 2, 3));
}

#[cfg(feature = "alloc")]
fn alloc() {
    let (buffer, stack) = (unlatched::Buffer::new(1), unlatched::Stack::new());
    assert_eq!(buffer.push(1), Ok(()));
    stack.push(2);
    assert_eq!((buffer.pop(), stack.pop()), (Some(1), Some(2)));
}

#[cfg(feature = "std")]
fn std() {
    use unlatched::{Map, Queue, Rcu, arc::ArcSwap, lock::Mutex};

    let (map, queue) = (Map::new(), Queue::new());
    map.insert("one", 1);
    queue.push(2);
    assert_eq!((map.get("one").as_deref(), queue.pop()), (Some(&1), Some(2)));
    let (cell, swap, lock) = (Rcu::new(3), ArcSwap::from_pointee(4), Mutex::new(5));
    assert_eq!((*cell.read(), **swap.load(), *lock.lock()), (3, 4, 5));
}

#[cfg(feature = "epoch")]
fn epoch() {
    let stack = unlatched::EpochStack::new();
    stack.push(1);
    assert_eq!(stack.pop(), Some(1));
}

#[cfg(feature = "heavy-barrier")]
fn heavy_barrier() {
    let cell = unlatched::Rcu::new(1);
    assert_eq!(*cell.swap(2), 1);
    cell.synchronize();
    assert_eq!(*cell.read(), 2);
}

#[cfg(feature = "blocking")]
fn blocking() {
    let (sender, receiver) = unlatched::blocking::channel(1);
    std::thread::spawn(move || (1..=3).try_for_each(|n| sender.send(n)));
    assert!(receiver.iter().eq(1..=3));
    // By its path alone: the macro must name all that it needs.
    let has_ended = unlatched::blocking::select! {
        recv(receiver) -> result => result.is_err(),
        default => false,
    };
    assert!(has_ended);
    assert_eq!(*unlatched::blocking::watch(4).1.read(), 4);
    assert!(unlatched::blocking::Semaphore::new(1).try_acquire().is_some());
}

#[cfg(feature = "stream")]
fn stream() {
    use std::pin::pin;
    use std::task::{Context, Poll, Waker};

    use futures_core::Stream;

    let (sender, receiver) = unlatched::blocking::unbounded();
    assert_eq!(sender.send(1), Ok(()));
    let polled = pin!(receiver.into_stream()).poll_next(&mut Context::from_waker(Waker::noop()));
    assert_eq!(polled, Poll::Ready(Some(1)));
}

/// The compiler makes these checks. A real format, such as JSON, would turn on features of serde.
#[cfg(feature = "serde")]
fn serde() {
    fn has_both_traits<T: serde::Serialize + serde::de::DeserializeOwned>() {}

    has_both_traits::<unlatched::Atomic<u32>>();
    has_both_traits::<unlatched::atomic::WideAtomic<u128>>();
    has_both_traits::<unlatched::Counter>();
    #[cfg(feature = "std")]
    {
        has_both_traits::<unlatched::Rcu<u32>>();
        has_both_traits::<unlatched::rcu::Snapshot<u32>>();
        has_both_traits::<unlatched::arc::ArcSwap<u32>>();
        has_both_traits::<unlatched::arc::ArcSwapOption<u32>>();
        has_both_traits::<unlatched::Map<u32, u32>>();
    }
}
