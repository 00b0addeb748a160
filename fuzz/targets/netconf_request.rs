#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| tinct::fuzzing::netconf_request(bytes));
