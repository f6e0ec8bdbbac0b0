//! Profile files as people save them.

use super::*;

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
