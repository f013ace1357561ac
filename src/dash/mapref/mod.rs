//! Guards on one key of a [`DashMap`](super::DashMap).
//!
//! Each holds that key's lock until it is dropped, and may be sent to another thread or kept across an `await`.

/// What every guard has, given its `pair`.
macro_rules! reads {
    ($guard:ident<$($parameter:ident),*> to $target:ident, |$this:ident| $pair:expr) => {
        impl<$($parameter),*> $guard<'_, $($parameter),*> {
            /// The key that is in the map.
            #[inline]
            pub fn key(&self) -> &K {
                self.pair().0
            }

            /// What the guard derefs to.
            #[inline]
            pub fn value(&self) -> &$target {
                self.pair().1
            }

            /// Both of those.
            #[inline]
            pub fn pair(&self) -> (&K, &$target) {
                let $this = &self.0;
                $pair
            }
        }

        impl<$($parameter),*> std::ops::Deref for $guard<'_, $($parameter),*> {
            type Target = $target;

            #[inline]
            fn deref(&self) -> &$target {
                self.value()
            }
        }

        impl<$($parameter),*> std::fmt::Debug for $guard<'_, $($parameter),*>
        where
            K: std::fmt::Debug,
            $target: std::fmt::Debug,
        {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let (key, value) = self.pair();
                f.debug_struct(stringify!($guard)).field("k", key).field("v", value).finish()
            }
        }

        #[cfg(feature = "serde")]
        impl<$($parameter),*> serde::Serialize for $guard<'_, $($parameter),*>
        where
            $target: serde::Serialize,
        {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                self.value().serialize(serializer)
            }
        }
    };
}

/// What a guard that holds the write lock has besides.
macro_rules! writes {
    ($guard:ident<$($parameter:ident),*> to $target:ident) => {
        impl<$($parameter),*> $guard<'_, $($parameter),*> {
            /// What the guard derefs to, mutably.
            #[inline]
            pub fn value_mut(&mut self) -> &mut $target {
                self.pair_mut().1
            }

            /// The key, and that.
            #[inline]
            pub fn pair_mut(&mut self) -> (&K, &mut $target) {
                self.0.pair_mut()
            }
        }

        impl<$($parameter),*> std::ops::DerefMut for $guard<'_, $($parameter),*> {
            #[inline]
            fn deref_mut(&mut self) -> &mut $target {
                self.value_mut()
            }
        }
    };
}

pub mod entry;
pub mod multiple;
pub mod one;
