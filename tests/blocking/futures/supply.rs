//! Each place where a caller can wait, behind one interface.

use std::time::Duration;

use unlatched::blocking::{Receiver, Semaphore, Sender, channel, unbounded};

/// One of the places where a caller can wait, with nothing there at first.
pub trait Supply: Sync {
    fn new(room: usize) -> Self;
    fn give(&self);
    fn try_take(&self) -> bool;
    fn take_within(&self, timeout: Duration) -> bool;
    async fn take(&self);
}

impl Supply for Semaphore {
    fn new(_: usize) -> Self {
        Self::new(0)
    }
    fn give(&self) {
        self.add_permits(1);
    }
    fn try_take(&self) -> bool {
        self.try_acquire().map(|permit| permit.forget()).is_some()
    }
    fn take_within(&self, timeout: Duration) -> bool {
        self.acquire_timeout(timeout).map(|permit| permit.forget()).is_some()
    }
    async fn take(&self) {
        self.acquire_async().await.forget();
    }
}

pub struct Values<const BOUNDED: bool = true>(pub Sender<()>, pub Receiver<()>);

impl<const BOUNDED: bool> Supply for Values<BOUNDED> {
    fn new(room: usize) -> Self {
        let (sender, receiver) = if BOUNDED { channel(room) } else { unbounded() };
        Self(sender, receiver)
    }
    fn give(&self) {
        self.0.try_send(()).unwrap();
    }
    fn try_take(&self) -> bool {
        self.1.try_recv().is_ok()
    }
    fn take_within(&self, timeout: Duration) -> bool {
        self.1.recv_timeout(timeout).is_ok()
    }
    async fn take(&self) {
        self.1.recv_async().await.unwrap();
    }
}

pub struct Slots(Values);

impl Supply for Slots {
    fn new(room: usize) -> Self {
        let values = <Values>::new(room);
        (0..room).for_each(|_| values.give());
        Self(values)
    }
    fn give(&self) {
        assert!(self.0.try_take());
    }
    fn try_take(&self) -> bool {
        self.0.0.try_send(()).is_ok()
    }
    fn take_within(&self, timeout: Duration) -> bool {
        self.0.0.send_timeout((), timeout).is_ok()
    }
    async fn take(&self) {
        self.0.0.send_async(()).await.unwrap();
    }
}

macro_rules! for_every_supply {
    ($($test:ident)*) => {$(
        mod $test {
            #[test]
            fn permits() {
                super::$test::<unlatched::blocking::Semaphore>();
            }
            #[test]
            fn values() {
                super::$test::<crate::futures::supply::Values>();
            }
            #[test]
            fn unbounded_values() {
                super::$test::<crate::futures::supply::Values<false>>();
            }
            #[test]
            fn slots() {
                super::$test::<crate::futures::supply::Slots>();
            }
        }
    )*};
}
pub(crate) use for_every_supply;
