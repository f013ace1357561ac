//! A plug-in whose first call comes from a finalizer, when it is too late to keep its code mapped. If
//! that call leaves work for a thread's exit, the thread crashes, and the whole suite with it.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, mpsc};
use std::{env, fs, thread};

use crate::shared::{Shared, Side};
use crate::{BUILT, HOST, load};

/// A copy of the plug-in that nobody has loaded.
fn fresh_copy(name: &str) -> PathBuf {
    let copy = BUILT.with_file_name(format!("lib{name}.so"));
    fs::copy(&*BUILT, &copy).unwrap();
    copy
}

/// Builds `dependent.rs` against a fresh copy of the plug-in.
fn dependent_library(name: &str) -> PathBuf {
    let (plug_in, library) = (fresh_copy(name), BUILT.with_file_name(format!("lib{name}_user.so")));
    let folder = plug_in.parent().unwrap().display();
    let rustc = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into()))
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/plugin/dependent.rs"))
        .args(["--edition=2024", "--crate-type=cdylib", "-l", name, &format!("-L{folder}")])
        .args([&format!("-Clink-arg=-Wl,-rpath,{folder}"), "-o"])
        .arg(&library)
        .output()
        .unwrap();
    assert!(rustc.status.success(), "{}", String::from_utf8_lossy(&rustc.stderr));
    library
}

/// Uses each type that keeps state for its threads.
fn use_everything(side: &Side, all: &Shared) {
    (side.bump)(all);
    (side.add)(all);
    (side.increment)(all, 0);
    (side.count_under_guard)(all);
    assert_eq!((side.remove)(all, 0), Some(1));
    for pool in side.queues.iter().chain([&side.stack]) {
        assert!((pool.put)(all, all.value(7)).is_ok());
        assert_eq!((pool.take)(all).unwrap().number(), 7);
    }
    // An `EpochStack` serves only the copy that made it.
    let own = (side.make)();
    assert_eq!((side.try_epoch_stack)(&own), Ok(()));
    (side.end)(own);
}

/// Loads `library` and unloads it on a new thread, which then exits. `hook` runs in between, in a
/// finalizer.
fn unload(library: &Path, hook: impl FnOnce(&'static Side) + Send + 'static) {
    let (tell, told) = mpsc::channel();
    let load_and_unload = || {
        let (library, side) = load(library);
        // SAFETY: that is the function's type in `library.rs`.
        let set_hook = unsafe { library.get::<fn(Box<dyn FnOnce() + Send>)>("set_unload_hook") };
        set_hook.unwrap()(Box::new(move || {
            hook(side);
            tell.send(()).unwrap();
        }));
        library.close().unwrap();
    };
    // Joining by handle waits for the thread's exit work too.
    thread::scope(|s| s.spawn(load_and_unload).join().unwrap());
    assert_eq!(told.try_recv(), Ok(()), "the plug-in was not unloaded");
}

#[test]
fn the_thread_that_unloads_may_make_the_first_call() {
    for library in [fresh_copy("finalized"), dependent_library("needed")] {
        let all = Arc::<Shared>::from((HOST.make)());
        let shared = Arc::clone(&all);
        unload(&library, move |side| use_everything(side, &shared));
        use_everything(&HOST, &all);
        assert_eq!((all.cell.read().number(), *all.counts.get(&0).unwrap()), (2, 2));
    }
}

#[test]
fn a_finalizer_may_go_on_to_call_from_another_thread() {
    for library in [fresh_copy("finalized_by_two"), dependent_library("needed_by_two")] {
        let all = Arc::<Shared>::from((HOST.make)());
        let steps = Arc::new((std::sync::Barrier::new(2), std::sync::OnceLock::<&Side>::new()));
        thread::scope(|s| {
            let worker = s.spawn(|| {
                steps.0.wait();
                let side: &Side = steps.1.wait();
                use_everything(side, &all);
                (0..2).for_each(|_| _ = steps.0.wait());
            });
            steps.0.wait();
            let (shared, in_hook) = (Arc::clone(&all), Arc::clone(&steps));
            unload(&library, move |side| {
                use_everything(side, &shared);
                in_hook.1.get_or_init(|| side);
                in_hook.0.wait();
            });
            steps.0.wait();
            worker.join().unwrap();
        });
        assert_eq!(all.cell.read().number(), 2);
    }
}

/// Where thread-locals are kept under POSIX keys, each takes one, and Android has only 128. Here each is
/// a symbol, in a plug-in that uses every type.
#[test]
fn the_library_has_at_most_two_thread_locals() {
    let readelf = Command::new("readelf").args(["--syms", "--wide"]).arg(&*BUILT).output().unwrap();
    let symbols = String::from_utf8(readelf.stdout).unwrap();
    let is_ours = |line: &&str| line.contains(" TLS ") && line.contains("9unlatched");
    let ours = Vec::from_iter(symbols.lines().filter(is_ours));
    assert!((1..=2).contains(&ours.len()), "{ours:#?}");
}
