//! Any bytes are a profile file or an error, and saving a file another way changes neither.

#![no_main]

#[path = "../../src/config/profile/parse.rs"]
mod parse;

use parse::{Kind, Sections};

fn read(bytes: &[u8], kind: Kind) -> Result<Sections, (usize, &'static str)> {
    let mut sections = Sections::default();
    sections.add(bytes, kind).map_err(|problem| (problem.line, problem.reason))?;
    for section in sections.profiles.values() {
        assert!(
            section
                .0
                .keys()
                .all(|key| section.get_nested(key, "a").is_none() || section.get(key).is_some())
        );
    }
    Ok(sections)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for kind in [Kind::Config, Kind::Credentials] {
        let result = read(input, kind);
        let Some(text) = str::from_utf8(input).ok().filter(|text| !text.contains(['\0', '\r']))
        else {
            continue;
        };
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert!(read(windows.as_bytes(), kind) == result && read(&utf16, kind) == result);
    }
});
