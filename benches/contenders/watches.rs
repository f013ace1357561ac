//! Contenders that hold one value, and can tell that it has changed.

use super::Approach::Optimistic;
use super::cells::{Readable, Storable, Updatable, cell};
use super::locks::{Data, Lock};
use super::tasks::TokioChannel;
use super::{Contender, Name};
use tokio::sync::watch as tokio_watch;
use unlatched::blocking::watch;

/// A cell whose changes a task can wait for.
pub trait Watched: Storable {
    type Receiver: Send;

    /// The present value counts as seen.
    fn subscribe(&self) -> Self::Receiver;

    /// Waits for a change, and reads the value.
    fn next(receiver: &mut Self::Receiver) -> impl Future<Output = Self::Value> + Send;
}

pub struct OurWatch<T>((watch::Sender<T>, watch::Receiver<T>));

cell!([T: Data] OurWatch<T>, T, Name::ours("watch", Optimistic), |cell, value, f|
    new: Self(watch::watch(value)),
    view: f(&cell.0.1.read()),
    modify: cell.0.0.update(&mut f),
    set: cell.0.0.send(value));

impl<T: Data + Copy> Watched for OurWatch<T> {
    type Receiver = watch::Receiver<T>;

    fn subscribe(&self) -> Self::Receiver {
        self.0.0.subscribe()
    }

    async fn next(receiver: &mut Self::Receiver) -> T {
        receiver.changed_async().await.expect("the sender is alive");
        *receiver.read()
    }
}

pub struct TokioWatch<T>((tokio_watch::Sender<T>, tokio_watch::Receiver<T>));

cell!([T: Data] TokioWatch<T>, T, TokioChannel::NAME, |cell, value, f|
    new: Self(tokio_watch::channel(value)),
    view: f(&cell.0.1.borrow()),
    modify: cell.0.0.send_modify(|old| *old = f(old)),
    set: cell.0.0.send_replace(value));

impl<T: Data + Copy> Watched for TokioWatch<T> {
    type Receiver = tokio_watch::Receiver<T>;

    fn subscribe(&self) -> Self::Receiver {
        self.0.0.subscribe()
    }

    async fn next(receiver: &mut Self::Receiver) -> T {
        receiver.changed().await.expect("the sender is alive");
        *receiver.borrow()
    }
}

/// A count of changes and a value, under the lock `L`. It wakes nobody: a reader would poll.
pub struct Versioned<L: Lock, T: Data>(L::Of<(u64, T)>);

impl<L: Lock, T: Data> Versioned<L, T> {
    #[inline(always)]
    fn replace(&self, f: impl FnOnce(&T) -> T) {
        L::with::<(u64, T), _>(&self.0, |held| *held = (held.0 + 1, f(&held.1)));
    }
}

cell!([L: Lock, T: Data] Versioned<L, T>, T, L::NAME, |cell, value, f|
    new: Self(L::guard((0_u64, value))),
    view: L::with_shared::<(u64, T), _>(&cell.0, |(_, value)| f(value)),
    modify: cell.replace(&mut f));

impl<L: Lock, T: Data> Storable for Versioned<L, T> {
    #[inline(always)]
    fn set(&self, value: T) {
        self.replace(|_| value);
    }
}
