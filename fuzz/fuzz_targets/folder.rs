#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    cogent_fuzz::folder(bytes);
});
