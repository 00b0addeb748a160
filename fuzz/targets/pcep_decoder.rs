#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| tinct::fuzzing::pcep_decoder(bytes));
