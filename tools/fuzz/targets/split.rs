#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| liahfs_fuzz::split(input));
