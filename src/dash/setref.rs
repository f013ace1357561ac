//! Guards on one key of a [`DashSet`](super::DashSet). Its removal waits until they are dropped.

macro_rules! guard {
    ($(#[$doc:meta])* $module:ident::$guard:ident) => {
        $(#[$doc])*
        pub mod $module {
            $(#[$doc])*
            #[derive(Debug)]
            pub struct $guard<'a, K>(pub(in crate::dash) crate::dash::mapref::$module::$guard<'a, K, ()>);

            impl<K> $guard<'_, K> {
                /// The key that is in the set.
                pub fn key(&self) -> &K {
                    self.0.key()
                }
            }

            impl<K> std::ops::Deref for $guard<'_, K> {
                type Target = K;

                fn deref(&self) -> &K {
                    self.key()
                }
            }

            #[cfg(feature = "serde")]
            impl<K: serde::Serialize> serde::Serialize for $guard<'_, K> {
                fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                    self.key().serialize(serializer)
                }
            }
        }
    };
}

guard! {
    /// The guard that a lookup gives.
    one::Ref
}

guard! {
    /// The guard that an iterator gives.
    multiple::RefMulti
}
