#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| _ = rsvpx_fuzz::switch(input));
