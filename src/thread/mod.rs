//! Thread ids, and [`PerThread`]: a structure's state for each thread that uses it.
//!
//! | file | has |
//! | --- | --- |
//! | `id`, `ownership` | a thread id, and the flag that passes it from one thread to the next |
//! | `local` | the one thread-local |
//! | `registration` | taking an id on first use, and giving it back at exit, with what is attached to it |
//! | `exit_key` | the POSIX key that runs that exit work |
//! | `per_thread` | the entries, and borrowing one |
//! | `table`, `cache` | finding a thread's entry, and a thread-local cache of that |

mod id;
mod ownership;
mod per_thread;
mod table;

cfg_select! {
    feature = "std" => {
        mod cache;
        mod exit_key;
        mod local;
        mod registration;

        pub(crate) use local::{Client, attached, bookmark, serial, set_bookmark};
        pub(crate) use local::{in_destructor, is_in_destructor, last_cpu, note_cpu, random};
        #[cfg(feature = "blocking")]
        pub(crate) use local::address;
        pub(crate) use registration::attach;
        #[cfg(feature = "epoch")]
        pub(crate) use registration::prepare;
    }
    _ => {
        mod unregistered;
        use unregistered::{self as cache, self as registration};
    }
}

pub(crate) use per_thread::{Owned, PerThread};
