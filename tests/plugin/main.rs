//! Sharing every type with a real `cdylib` that has its own copy of the crate.

#![cfg(all(feature = "epoch", feature = "blocking", feature = "heavy-barrier"))]
#![cfg(not(any(miri, unlatched_loom, unlatched_shuttle)))]

mod shared;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod unloading;

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, LazyLock, mpsc};
use std::{fs, thread};

use libloading::Library;
use shared::{SIDE as HOST, Shared, Side};

const ROUNDS: u64 = 20_000;

/// Builds the plug-in as a package of its own, with this package's versions of the dependencies.
static BUILT: LazyLock<PathBuf> = LazyLock::new(|| {
    let (root, folder) = (
        Path::new(env!("CARGO_MANIFEST_DIR")),
        Path::new(env!("CARGO_TARGET_TMPDIR")).join("plugin"),
    );
    let source = root.join("tests/plugin/library.rs");
    let manifest = format!(
        "workspace = {{}}\npackage = {{ name = 'plugin', edition = '2024' }}\n\
         lib = {{ path = {source:?}, crate-type = ['cdylib'] }}\n\
         dependencies.unlatched.path = {root:?}\nprofile.dev.debug = false\n"
    );
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join("Cargo.toml"), manifest).unwrap();
    fs::copy(root.join("Cargo.lock"), folder.join("Cargo.lock")).unwrap();
    let build = ["build", "--offline", "--target-dir", "target"];
    let cargo = Command::new(env!("CARGO")).args(build).current_dir(&folder).output().unwrap();
    assert!(cargo.status.success(), "{}", String::from_utf8_lossy(&cargo.stderr));
    folder.join(format!("target/debug/{DLL_PREFIX}plugin{DLL_SUFFIX}"))
});

/// The side must not be used once the library is dropped.
fn load(path: &Path) -> (Library, &'static Side) {
    // SAFETY: it was built just now, by this compiler, from the source of `Side` that we have.
    unsafe {
        let library = Library::new(path).unwrap();
        let side = library.get::<fn() -> &'static Side>("side").unwrap()();
        (library, side)
    }
}

/// Runs `check` on what each copy makes, with the two copies in each of the two roles.
fn in_every_direction(check: impl Fn(&Shared, [&'static Side; 2])) {
    static PLUGIN: LazyLock<(Library, &Side)> = LazyLock::new(|| load(&BUILT));
    let sides = [[&HOST, PLUGIN.1], [PLUGIN.1, &HOST]];
    for ([maker, ender], roles) in sides.into_iter().flat_map(|m| sides.map(|roles| (m, roles))) {
        let all = (maker.make)();
        check(&all, roles);
        let alive = Arc::clone(&all.alive);
        (ender.end)(all);
        assert_eq!(alive.load(SeqCst), 0);
    }
}

/// Each thread is new, and so is likely to get the first thread id of its copy.
fn side_by_side(first: impl FnOnce() + Send, second: impl FnOnce() + Send) {
    thread::scope(|s| {
        s.spawn(first);
        s.spawn(second);
    });
}

#[test]
fn queues_keep_their_order_and_wake_their_waiters() {
    in_every_direction(|all, [producer, consumer]| {
        let queues = producer.queues.iter().zip(consumer.queues);
        for (back, front) in queues.chain([(&producer.rendezvous, &consumer.rendezvous)]) {
            let produce = |number| {
                while (back.put)(all, all.value(number)).is_err() {
                    thread::yield_now();
                }
            };
            let values = std::iter::repeat_with(|| (front.take)(all).ok_or_else(thread::yield_now));
            let numbers = values.flatten().map(|value| value.number()).take(ROUNDS as usize / 10);
            side_by_side(
                || (0..ROUNDS / 10).for_each(produce),
                || assert!(numbers.eq(0..ROUNDS / 10)),
            );
        }
    });
}

#[test]
fn a_stack_a_counter_and_a_lock_lose_nothing() {
    in_every_direction(|all, [first, second]| {
        let work = |side: &Side| {
            for number in 0..ROUNDS {
                assert!((side.stack.put)(all, all.value(number)).is_ok());
                assert!((side.stack.take)(all).unwrap().number() < ROUNDS);
                (side.add)(all);
            }
        };
        side_by_side(|| work(first), || work(second));
        assert_eq!([all.sum.sum(), *all.count.lock(), *all.checked[1].lock()], [2 * ROUNDS; 3]);
        assert_eq!(all.alive.load(SeqCst), 1);
    });
}

#[test]
fn a_map_grows_and_shrinks_under_both_copies() {
    const KEYS: u64 = ROUNDS / 4;
    in_every_direction(|all, [first, second]| {
        let increment = |side: &Side| (0..KEYS).for_each(|key| (side.increment)(all, key));
        side_by_side(|| increment(first), || increment(second));
        assert_eq!((all.map.len(), all.alive.load(SeqCst)), (KEYS as usize, KEYS as usize + 1));
        let remove = |side: &Side, from| {
            assert!((from..KEYS).step_by(2).all(|key| (side.remove)(all, key) == Some(2)));
        };
        side_by_side(|| remove(first, 0), || remove(second, 1));
        assert_eq!((all.map.len(), all.alive.load(SeqCst)), (0, 1));
    });
}

#[test]
fn one_copy_takes_and_clears_what_the_other_computes_and_holds() {
    const KEYS: u64 = 200;
    in_every_direction(|all, [first, second]| {
        let compute = |side: &Side| (0..KEYS).filter(|&key| (side.compute)(all, key)).count();
        let mut new = [0; 2];
        let [a, b] = &mut new;
        side_by_side(|| *a = compute(first), || *b = compute(second));
        assert_eq!([new[0] + new[1], all.set.len()], [KEYS as usize; 2]);

        let mut iter = (first.iter)(all);
        let guard = iter.next().unwrap();
        let key = *unlatched::map::Guard::key(&guard);
        thread::scope(|s| {
            let taker = s.spawn(|| (second.take)(all, key).unwrap().number());
            while all.map.contains_key(&key) {
                thread::yield_now();
            }
            (second.clear)(all);
            assert!(!taker.is_finished() && guard.number() == 2);
            drop(guard);
            assert_eq!(taker.join().unwrap(), 2);
        });
        assert_eq!((iter.count(), all.alive.load(SeqCst)), (0, 1));
    });
}

#[test]
fn a_dash_map_loses_no_write_of_either_copy() {
    const KEYS: u64 = ROUNDS / 20;
    in_every_direction(|all, [first, second]| {
        let increment = |side: &Side| (0..KEYS).for_each(|key| drop((side.lock_key)(all, key)));
        side_by_side(|| increment(first), || increment(second));
        assert_eq!(all.dash.len(), KEYS as usize);
        assert!((0..KEYS).all(|key| (first.remove_key)(all, key) == Some(2)));
        assert_eq!((all.dash.len(), all.alive.load(SeqCst)), (0, 1));
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_sleeper_on_a_dash_key_is_woken_by_the_other_copy() {
    in_every_direction(|all, [holder, waiter]| {
        let (guard, (tell, told)) = ((holder.lock_key)(all, 0), mpsc::channel());
        thread::scope(|s| {
            let remover = s.spawn(|| {
                tell.send(fs::canonicalize("/proc/thread-self").unwrap()).unwrap();
                (waiter.remove_key)(all, 0)
            });
            let status = told.recv().unwrap().join("status");
            while !fs::read_to_string(&status).unwrap().contains("sleeping") {
                thread::yield_now();
            }
            assert_eq!((waiter.lock_key)(all, 1).number(), 1);
            (holder.unlock_key)(guard);
            assert_eq!(remover.join().unwrap(), Some(1));
        });
    });
}

#[test]
fn each_copy_pays_the_others_readers_of_one_entry() {
    in_every_direction(|all, [first, second]| {
        let count = |side: &Side| (0..ROUNDS).for_each(|_| (side.count_under_guard)(all));
        side_by_side(|| count(first), || count(second));
        all.counts.synchronize();
        assert_eq!(all.counts.get(&0).as_deref(), Some(&(2 * ROUNDS)));
    });
}

#[test]
fn a_version_lasts_exactly_as_long_as_the_other_copys_guards() {
    in_every_direction(|all, [reader, writer]| {
        for reads in [0, 200_000] {
            (writer.bump)(all);
            (0..reads).for_each(|_| drop(((reader.read)(all), (reader.load)(all))));
            let guards = [(); 10].map(|()| ((reader.read)(all), (reader.load)(all)));
            let number = guards[0].0.number();
            (writer.bump)(all);
            for (guard, loaded) in guards {
                assert_eq!((all.alive.load(SeqCst), (writer.is_synchronized)(all)), (4, false));
                assert_eq!([guard.number(), loaded.as_ref().unwrap().number()], [number; 2]);
                (writer.release)(guard);
            }
            assert_eq!((all.alive.load(SeqCst), (reader.is_synchronized)(all)), (2, true));
        }
    });
}

#[test]
fn both_copies_read_and_write_cells_at_once() {
    in_every_direction(|all, [first, second]| {
        let work = |side: &Side| {
            for _ in 0..ROUNDS / 4 {
                let before = (side.read)(all);
                (side.bump)(all);
                assert!(before.number() < (side.read)(all).number());
            }
        };
        side_by_side(|| work(first), || work(second));
        let last = [all.cell.read().number(), all.swap.load_full().unwrap().number()];
        assert_eq!((last, all.alive.load(SeqCst)), ([ROUNDS / 2; 2], 2));
    });
}

#[test]
fn a_destructor_may_synchronize_through_the_other_copy() {
    in_every_direction(|_, [writer, waiter]| {
        let (all, (tell, told)) = (Arc::<Shared>::from((writer.make)()), mpsc::channel());
        let (mut value, again) = (all.value(1), Arc::clone(&all));
        value.on_drop =
            Some(Box::new(move || tell.send((waiter.is_synchronized)(&again)).unwrap()));
        all.cell.store(value);
        let guard = (writer.read)(&all);
        (writer.bump)(&all);
        (writer.release)(guard);
        assert_eq!(told.try_recv(), Ok(true));
    });
}

#[test]
fn a_mutex_a_condvar_and_a_semaphore_wake_the_other_copy() {
    in_every_direction(|all, [even, odd]| {
        let play = |side: &Side, parity| (0..50).for_each(|_| (side.take_turn)(all, parity));
        side_by_side(|| play(even, 0), || play(odd, 1));
        assert_eq!(*all.turn.0.lock(), 100);
    });
}

#[test]
fn an_epoch_stack_refuses_the_other_copy_untouched() {
    in_every_direction(|all, sides| {
        let refusals = sides.into_iter().filter_map(|side| (side.try_epoch_stack)(all).err());
        let [message] = &Vec::from_iter(refusals)[..] else { panic!("one copy made it") };
        assert!(message.contains("another copy"), "{message}");
        assert!(all.epoch_stack.is_empty());
    });
}

#[test]
fn structures_and_threads_outlive_the_plug_in() {
    let copy = BUILT.with_file_name(format!("{DLL_PREFIX}unloaded{DLL_SUFFIX}"));
    fs::copy(&*BUILT, &copy).unwrap();
    // The thread exits after the unloading, with an id of the plug-in's.
    let all = thread::scope(|s| {
        let thread = s.spawn(|| {
            let (library, side) = load(&copy);
            let all = (side.make)();
            (side.bump)(&all);
            (side.add)(&all);
            assert!((side.queues[0].put)(&all, all.value(7)).is_ok());
            library.close().unwrap();
            all
        });
        thread.join().unwrap()
    });
    let guard = all.cell.read();
    (HOST.bump)(&all);
    (HOST.add)(&all);
    assert_eq!([guard.number(), all.sum.sum(), all.buffer.pop().unwrap().number()], [1, 2, 7]);
    drop(guard);
    assert_eq!(all.alive.load(SeqCst), 2);
}
