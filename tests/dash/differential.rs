//! The same source, compiled against dashmap and against `dash`, must see the same things.

use std::hash::RandomState;

use crate::Colliding;

#[path = "."]
mod ours {
    use unlatched::dash as dashmap;
    pub mod programs;
}

#[path = "."]
mod theirs {
    use ::dashmap;
    #[allow(clippy::duplicate_mod, reason = "it has another import")]
    pub mod programs;
}

/// From a seed and a number of keys, to what each step saw.
type Program = fn(u64, u64) -> Vec<String>;

fn agree(ours: Program, theirs: Program) {
    for seed in 0..if cfg!(miri) { 1 } else { 18 } {
        let keys = [1, 5, 60][seed as usize % 3];
        let (ours, theirs) = (ours(seed, keys), theirs(seed, keys));
        for (step, (ours, theirs)) in ours.iter().zip(&theirs).enumerate() {
            assert_eq!(ours, theirs, "seed {seed}, step {step}");
        }
        assert_eq!(ours.len(), theirs.len());
    }
}

#[test]
fn a_map_gives_dashmaps_results() {
    agree(ours::programs::map::<RandomState>, theirs::programs::map::<RandomState>);
}

#[test]
fn a_map_gives_dashmaps_results_when_all_hashes_are_equal() {
    agree(ours::programs::map::<Colliding>, theirs::programs::map::<Colliding>);
}

#[test]
fn a_set_gives_dashmaps_results() {
    agree(ours::programs::set::<RandomState>, theirs::programs::set::<RandomState>);
}

#[test]
fn a_set_gives_dashmaps_results_when_all_hashes_are_equal() {
    agree(ours::programs::set::<Colliding>, theirs::programs::set::<Colliding>);
}

#[test]
fn a_guard_prints_its_key_and_value() {
    let map = unlatched::dash::DashMap::<_, _>::from_iter([(1, (2, 3))]);
    assert_eq!(format!("{:?}", map.try_get(&1)), "Present(Ref { k: 1, v: (2, 3) })");
    let part = map.get_mut(&1).unwrap().map(|pair| &mut pair.1);
    assert_eq!(format!("{part:?}"), "MappedRefMut { k: 1, v: 3 }");
}

#[test]
fn constructors_and_printing_are_dashmaps() {
    assert_eq!(ours::programs::fixed(), theirs::programs::fixed());
}
