#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| unlatched_fuzz::dash(input));
