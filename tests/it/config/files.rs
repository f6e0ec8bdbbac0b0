//! Profile files as people save them.

use std::collections::BTreeMap;

use proptest::prelude::*;

use super::{
    parse::{Kind, Sections},
    *,
};

const CLEAN: &str = "# mine\n[default]\naws_access_key_id = key\naws_secret_access_key = se/cret+\n\n[other]\naws_access_key_id = other\n";

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[tokio::test]
async fn every_way_to_save_a_file_gives_the_clean_files_result() {
    let marked = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let saved: [Vec<u8>; 14] = [
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace("\naws", "\n    aws").into(),
        CLEAN.replace("\naws_secret", "\n\taws_secret").into(),
        CLEAN.replace('\n', "  \n  ").into(),
        CLEAN.replace("[other", " [other").into(),
        CLEAN.replace("aws_access_key_id", "AWS_Access_Key_ID").into(),
        CLEAN.replace(" = ", "\u{a0}=\t").replace("[default]", "[ default ] ; note").into(),
        CLEAN.replace("cret+", "cret+ # note").into(),
        [b"# caf\xe9\n", CLEAN.as_bytes(), b"a = b ; \xff\n\x1a"].concat(),
        format!("[first]\n{marked}").into(),
    ];
    for bytes in saved {
        let machine = Machine::new(&[]);
        machine.write(".aws/credentials", &bytes);
        let found = machine.load().unwrap().credentials().await.unwrap();
        let presign =
            |keys| signer("s3").presign(&get(URL), MINUTE, keys, time()).unwrap().url().to_owned();
        assert_eq!(
            presign(&found),
            presign(&tower_sigv4::Credentials::new("key", "se/cret+").unwrap()),
            "{}",
            bytes.escape_ascii()
        );
    }

    let machine = Machine::new(&[]);
    machine.write(".aws/credentials", b"[default]\r\n\r\naws_secret_access_key = hush\xe9");
    let error = machine.key().await.unwrap_err();
    assert!(error.contains(".aws/credentials, line 3") && !error.contains("hush"), "{error}");
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn what_is_written_is_read_back(
        profiles in prop::collection::btree_map("[a-zA-Z0-9_.@-]{1,8}", prop::collection::btree_map("[a-z_]{1,8}", "[!-\"$-:<-~é][!-~]{0,9}", 0..4), 0..4),
        indents in prop::collection::vec("[ \t]{0,3}", 7),
        newline in "\n|\r\n|\n\n|\n# note\n| ; note\n",
        is_upper in any::<bool>(),
        is_utf16 in any::<bool>(),
    ) {
        let (mut text, mut indents) = (String::from('\u{feff}'), indents.iter().cycle());
        let mut blank = || indents.next().unwrap();
        for (name, keys) in &profiles {
            text += &format!("{}[{}profile {name}{}]{newline}", blank(), blank(), blank());
            for (key, value) in keys {
                text += &format!("{}{}{}={}{value}{newline}", blank(), if is_upper { key.to_uppercase() } else { key.clone() }, blank(), blank());
            }
        }
        let mut sections = Sections::default();
        sections.add(&if is_utf16 { utf16(&text, u16::to_le_bytes) } else { text.into() }, Kind::Config).unwrap();
        prop_assert_eq!(sections.profiles.into_iter().map(|(name, section)| (name, section.0)).collect::<BTreeMap<_, _>>(), profiles);
    }

    #[test]
    fn any_text_is_read_or_refused_at_one_of_its_lines(text in "([\\[\\]=#; \t\n\n\"é]|profile |default|a){0,40}") {
        let mut sections = Sections::default();
        if let Err(problem) = sections.add(text.as_bytes(), Kind::Config) {
            let before: Vec<&str> = text.lines().take(problem.line - 1).collect();
            prop_assert!(problem.line <= text.lines().count() && !problem.reason.is_empty());
            prop_assert!(sections.add(before.join("\n").as_bytes(), Kind::Config).is_ok());
        }
        for section in sections.profiles.values() {
            prop_assert!(section.get_nested("a", "a").is_none() || section.get("a").is_some());
        }
    }
}
