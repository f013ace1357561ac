//! Contenders that tasks wait on.

use super::Approach::Optimistic;
use super::waiting::{Channel, OurChannel};
use super::{Contender, Name};
use std::sync::Arc;
use tokio::sync::{Mutex, mpsc};
use unlatched::blocking;

/// Both ends of a bounded channel.
pub trait TaskChannel: Contender {
    fn with_slots(slots: usize) -> Self;

    fn give(&self, value: u64) -> impl Future<Output = ()> + Send;

    fn get(&self) -> impl Future<Output = u64> + Send;
}

impl TaskChannel for OurChannel {
    fn with_slots(slots: usize) -> Self {
        Self::bounded(slots)
    }

    async fn give(&self, value: u64) {
        self.0.send_async(value).await.expect("the receiver is alive");
    }

    async fn get(&self) -> u64 {
        self.1.recv_async().await.expect("the sender is alive")
    }
}

pub struct TokioChannel(mpsc::Sender<u64>, Mutex<mpsc::Receiver<u64>>);

impl Contender for TokioChannel {
    const NAME: Name = Name::peer("tokio", Optimistic);
}

impl TaskChannel for TokioChannel {
    fn with_slots(slots: usize) -> Self {
        let (sender, receiver) = mpsc::channel(slots);
        Self(sender, Mutex::new(receiver))
    }

    async fn give(&self, value: u64) {
        self.0.send(value).await.expect("the receiver is alive");
    }

    async fn get(&self) -> u64 {
        self.1.lock().await.recv().await.expect("the sender is alive")
    }
}

pub struct AsyncChannel(async_channel::Sender<u64>, async_channel::Receiver<u64>);

impl Contender for AsyncChannel {
    const NAME: Name = Name::peer("async-channel", Optimistic);
}

impl TaskChannel for AsyncChannel {
    fn with_slots(slots: usize) -> Self {
        let (sender, receiver) = async_channel::bounded(slots);
        Self(sender, receiver)
    }

    async fn give(&self, value: u64) {
        self.0.send(value).await.expect("the receiver is alive");
    }

    async fn get(&self) -> u64 {
        self.1.recv().await.expect("the sender is alive")
    }
}

/// A semaphore of one permit.
pub trait TaskPermit: Contender {
    fn of_one() -> Self;

    /// The permit goes back when the result is dropped.
    async fn take(&self) -> impl Sized;

    /// Runs `f` while holding a permit that owns the semaphore.
    fn owning_one(self: Arc<Self>, f: impl FnOnce() + Send) -> impl Future<Output = ()> + Send;
}

impl TaskPermit for blocking::Semaphore {
    fn of_one() -> Self {
        Self::new(1)
    }

    async fn take(&self) -> impl Sized {
        self.acquire_async().await
    }

    async fn owning_one(self: Arc<Self>, f: impl FnOnce() + Send) {
        let _permit = self.acquire_owned_async().await;
        f();
    }
}

impl Contender for tokio::sync::Semaphore {
    const NAME: Name = TokioChannel::NAME;
}

impl TaskPermit for tokio::sync::Semaphore {
    fn of_one() -> Self {
        Self::new(1)
    }

    async fn take(&self) -> impl Sized {
        self.acquire().await.expect("it is never closed")
    }

    async fn owning_one(self: Arc<Self>, f: impl FnOnce() + Send) {
        let _permit = self.acquire_owned().await.expect("it is never closed");
        f();
    }
}
