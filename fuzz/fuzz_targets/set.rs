#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    bowline::internals::fuzz::set(text);
});
