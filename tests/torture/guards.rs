//! Readers that hold many guards on a value that counts upwards.

use std::ops::Deref;
use std::sync::Mutex;

use fastrand::Rng;

use crate::rack::stall;
use crate::support::Tracked;

/// A guard left here outlives its thread, and is dropped by another.
pub struct LeftBehind<G>(Mutex<Option<(u64, G)>>);

impl<G: Deref<Target = Tracked>> LeftBehind<G> {
    pub fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// Takes fewer than `most` guards, checks them, and drops or leaves them in any order.
    pub fn read_many(&self, rng: &mut Rng, most: usize, read: impl Fn() -> G) {
        let mut guards = Vec::from_iter((0..rng.usize(1..most)).map(|_| {
            let guard = read();
            stall(rng);
            (guard.id(), guard)
        }));
        assert!(guards.is_sorted_by_key(|&(id, _)| id), "a later read saw an earlier value");
        rng.shuffle(&mut guards);
        for (id, guard) in guards {
            assert_eq!(guard.id(), id);
            if rng.u8(..64) == 0 {
                let earlier = self.0.lock().unwrap().replace((id, guard));
                earlier.inspect(|(id, guard)| assert_eq!(guard.id(), *id));
            }
        }
    }
}
