#![no_main]

// The fuzzer's own hook would abort at a panic that the reader catches. Any other still ends the run.
libfuzzer_sys::fuzz_target!(init: drop(std::panic::take_hook()), |bytes: &[u8]| {
    cogent_fuzz::parquet(bytes);
});
