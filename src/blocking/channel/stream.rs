//! A receiver as a `Stream`.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_core::{FusedStream, Stream};

use super::Receiver;
use crate::blocking::wait_queue::{Kind, Polling};
use crate::memory::InPlace;

impl<T> Receiver<T> {
    /// The values as a [`Stream`], which ends when the channel is empty, and is closed or has no sender.
    ///
    /// Wait-free; does not allocate. Each poll is one of [`recv_async`](Self::recv_async).
    pub fn into_stream(self) -> RecvStream<T> {
        RecvStream { polling: Polling::default(), receiver: self, ended: false }
    }
}

/// The stream of [`Receiver::into_stream`].
///
/// A value wakes every pending stream, besides the other receivers, and no call
/// [defers](super::super#who-is-served-first) to a stream. So one that is left unpolled holds nobody up.
///
/// ```
/// use futures_lite::{StreamExt, future::block_on};
///
/// let (sender, receiver) = unlatched::blocking::channel(2);
/// std::thread::spawn(move || (1..=4).try_for_each(|n| sender.send(n)));
/// let squares = receiver.into_stream().map(|n| n * n);
/// assert_eq!(block_on(squares.collect::<Vec<_>>()), [1, 4, 9, 16]);
/// ```
#[must_use = "a stream receives nothing unless it is polled"]
pub struct RecvStream<T> {
    polling: Polling,
    receiver: Receiver<T>,
    ended: bool,
}

impl<T> Stream for RecvStream<T> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<T>> {
        let Self { polling, receiver, ended } = self.get_mut();
        let mut room = InPlace::empty();
        let (queue, waker) = (&receiver.channel.receivers.queue, context.waker());
        let polled = polling.poll(queue, Kind::Stream, waker, &mut receiver.receiving(&mut room));
        *ended = polled.is_ready() && !room.is_full();
        if polled.is_ready() { Poll::Ready(room.take_if_full()) } else { Poll::Pending }
    }
}

impl<T> FusedStream for RecvStream<T> {
    fn is_terminated(&self) -> bool {
        self.ended
    }
}

impl<T> Drop for RecvStream<T> {
    fn drop(&mut self) {
        self.polling.cancel(&self.receiver.channel.receivers.queue);
    }
}

impl<T> fmt::Debug for RecvStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RecvStream").finish_non_exhaustive()
    }
}
