//! Cells and counters serialize as the value that they hold at that moment.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Counter;
#[cfg(feature = "std")]
use crate::arc::{ArcSwapAny, Pointer};
use crate::atomic::{Atomic, NoUninit, WideAtomic};
#[cfg(feature = "std")]
use crate::rcu::{Rcu, Snapshot};

macro_rules! as_value {
    ($type:ty $(where $t:ident $(: $bound:path)?)?, $value:ty, |$this:ident| $get:expr, $make:expr) => {
        impl$(<$t: Serialize $(+ $bound)?>)? Serialize for $type {
            #[allow(dropping_copy_types, dropping_references, reason = "only some are guards")]
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let $this = self;
                let value = $get;
                let result = <$value>::serialize(&value, serializer);
                // While `result` is a local. Rust would leak it on its way out if `value` were the last
                // guard on a version whose destructor panicked.
                drop(value);
                result
            }
        }

        impl<'de $(, $t: Deserialize<'de> $(+ $bound)?)?> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                <$value>::deserialize(deserializer).map($make)
            }
        }
    };
}

as_value!(Atomic<T> where T: NoUninit, T, |cell| cell.load(), Self::new);
as_value!(WideAtomic<T> where T: NoUninit, T, |cell| cell.load(), Self::new);
as_value!(Counter, u64, |counter| counter.get(), Self::new);
#[cfg(feature = "std")]
as_value!(Rcu<T> where T, T, |cell| cell.read(), Self::new);
#[cfg(feature = "std")]
as_value!(Snapshot<T> where T, T, |snapshot| &**snapshot, Self::from);
#[cfg(feature = "std")]
as_value!(ArcSwapAny<T> where T: Pointer, T, |cell| cell.load(), Self::new);
