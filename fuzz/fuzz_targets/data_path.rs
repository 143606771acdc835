#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    rsvpx_fuzz::data_path(input);
});
