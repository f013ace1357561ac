//! `watch`.

use std::pin::pin;
use std::task::Poll;

use unlatched::blocking::watch;

use crate::{calls, context, expect, value};

#[inline(never)]
fn ends<const N: usize>() -> (watch::Sender<[u8; N]>, watch::Receiver<[u8; N]>) {
    watch(value(1))
}

calls! {
    "watch": () = () => expect(Some(&ends::<N>().1.read()), 1),
    "watch::Sender::send": (sender, mut receiver) = ends::<N>() => {
        sender.send(value(2));
        assert_eq!(receiver.changed(), Ok(()));
        expect(Some(&receiver.read()), 2);
    },
    "watch::Sender::update": (sender, mut receiver) = ends::<N>() => {
        sender.update(|old| value(old[0] + 1));
        assert_eq!(pin!(receiver.changed_async()).poll(&mut context()), Poll::Ready(Ok(())));
        expect(Some(&receiver.read()), 2);
    },
}
