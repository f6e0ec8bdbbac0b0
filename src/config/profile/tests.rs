use std::{collections::BTreeMap, env, fs, path::Path};

use proptest::{prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};

use super::{
    locate,
    parse::{Kind, Section, Sections},
};

/// AWS's words for each error, and ours.
const ERRORS: [(&str, &str); 5] = [
    ("must end with ']'", "must end with `]`"),
    ("Expected a profile definition", "must come first"),
    ("did not have a name", "no name before"),
    ("Expected an '=' sign", "expected `name = value`"),
    ("Expected a property definition", "expected `name = value`"),
];

/// AWS's cases that botocore reads otherwise: the start of each one's name, and botocore's profiles.
fn as_botocore_reads_them() -> [(&'static str, Value); 6] {
    [
        (
            "Profile names support alphanumeric characters",
            json!({"some-thing:long/the_one%only.foo@bar+": {}, "foo!bar": {}}),
        ),
        ("Property definitions must contain an equals sign", json!({"foo": {"key": "value"}})),
        (
            "Default profile with profile prefix overrides default profile without prefix when \
             profile prefix is first",
            json!({"default": {"name2": "value2"}}),
        ),
        ("Invalid profile names are ignored", json!({"in valid 2": {"name2": "value2"}})),
        ("Credentials profiles with prefix are ignored", json!({"profile foo": {"name": "value"}})),
        // botocore also keeps the blanks around `foo`.
        (
            "profile name with extra whitespace in credentials",
            json!({"foo": {"name": "value"}, "profile bar": {}}),
        ),
    ]
}

fn cases(file: &str, count: usize) -> Vec<Value> {
    let root = env::var_os("SIGV4_CREDENTIAL_SUITES").expect("set SIGV4_CREDENTIAL_SUITES");
    let suite: Value =
        serde_json::from_slice(&fs::read(Path::new(&root).join(file)).unwrap()).unwrap();
    let cases = suite["tests"].as_array().unwrap().clone();
    assert_eq!(cases.len(), count);
    cases
}

fn as_json(sections: BTreeMap<String, Section>) -> Value {
    Value::from_iter(sections.into_iter().map(|(name, section)| (name, json!(section.0))))
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(2013);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

#[test]
#[ignore = "needs AWS's cases in SIGV4_CREDENTIAL_SUITES"]
fn the_profile_grammar() {
    let mut differences = Vec::from(as_botocore_reads_them());
    for case in cases("profile-parser-tests.json", 65) {
        let text = |name: &str| case["input"][name].as_str().unwrap_or_default().as_bytes();
        let mut sections = Sections::default();
        let result = sections
            .add(text("configFile"), Kind::Config)
            .and_then(|()| sections.add(text("credentialsFile"), Kind::Credentials));

        let name = case["name"].as_str().unwrap();
        if let Some(at) = differences.iter().position(|(start, _)| name.starts_with(start)) {
            result.unwrap();
            assert_eq!(as_json(sections.profiles), differences.remove(at).1, "{case}");
        } else if let Some(expected) = case["output"].get("config") {
            result.unwrap();
            assert_eq!(as_json(sections.profiles), expected["profiles"], "{case}");
            let sso_sessions = expected.get("sso_sessions").cloned().unwrap_or(json!({}));
            assert_eq!(as_json(sections.sso_sessions), sso_sessions, "{case}");
        } else {
            let theirs = case["output"]["errorContaining"].as_str().unwrap();
            let (_, ours) = ERRORS.iter().find(|(text, _)| theirs.contains(text)).unwrap();
            assert!(result.unwrap_err().reason.contains(ours), "{case}");
        }
    }
    assert!(differences.is_empty(), "{differences:?}");
}

#[test]
#[ignore = "needs AWS's cases in SIGV4_CREDENTIAL_SUITES"]
fn where_the_files_are() {
    for case in cases("file-location-tests.json", 9) {
        let found =
            locate::files(|name| case["environment"][name].as_str(), case["platform"] == "windows");
        // The one intended difference: for the AWS CLI, USERPROFILE outranks HOME.
        let expected = if case["name"].as_str().unwrap().ends_with("priority on windows platforms.")
        {
            json!([r"ignored\.aws\config", r"ignored\.aws\credentials"])
        } else {
            json!([case["configLocation"], case["credentialsLocation"]])
        };
        assert_eq!(json!(found), expected);
    }
}

/// The expected paths are those of Python's `expandvars` and `expanduser`, in `ntpath` and
/// `posixpath`.
#[test]
fn variables_in_a_path_are_expanded() {
    for (path, on_unix, on_windows) in [
        ("$DIR/a", "d/a", "d/a"),
        ("${DIR}a/$DIR", "da/d", "da/d"),
        ("%DIR%/a", "%DIR%/a", "d/a"),
        ("$DIR_2/${NONE}/%NONE%/é$", "$DIR_2/${NONE}/%NONE%/é$", "$DIR_2/${NONE}/%NONE%/é$"),
        ("~/$DIR", "/unix/d", "C:/user/d"),
    ] {
        let variables = BTreeMap::from([
            ("AWS_CONFIG_FILE", path),
            ("DIR", "d"),
            ("HOME", "/unix"),
            ("USERPROFILE", "C:/user"),
        ]);
        let found = [false, true].map(|is_windows| {
            let [config, _] = locate::files(|name| variables.get(name).copied(), is_windows);
            config.unwrap()
        });
        assert_eq!(found, [on_unix, on_windows]);
    }
}

#[test]
fn a_file_is_found_under_home_or_by_its_literal_name_if_it_is_nowhere_else() {
    let folder = tempfile::tempdir().unwrap();
    let inside = |name: &str| format!("{}/{name}", folder.path().display());
    let user = inside("user");
    let home = inside("home");
    let variables = BTreeMap::from([
        ("AWS_CONFIG_FILE", "~/%DIR%"),
        ("DIR", "d"),
        ("HOME", &home),
        ("USERPROFILE", &user),
    ]);
    for name in ["home/%DIR%", "home/d", "user/d"] {
        fs::create_dir_all(inside(name)).unwrap();
        let [config, _] = locate::files(|name| variables.get(name).copied(), true);
        assert_eq!(config.unwrap(), inside(name));
    }
}

#[test]
fn a_command_keeps_what_is_in_quotes_and_becomes_one_line() {
    for (written, expected) in [
        ("get 'a #b' \"c ;d\" # note", "get 'a #b' \"c ;d\""),
        ("get \"a\\\" #b\" ; it's a note", "get \"a\\\" #b\""),
        ("get # note\n  --role a ; note\n  name=b\n  region = c", "get  --role a  name=b"),
        ("get \\\n  'a\n  b'\n  region=c", "get   'a\nb'"),
        (r"C:\Users\O'Neil\get.exe # note", r"C:\Users\O'Neil\get.exe"),
    ] {
        let mut sections = Sections::default();
        let text = format!("[default]\ncredential_process = {written}");
        sections.add(text.as_bytes(), Kind::Config).unwrap();
        let profile = &sections.profiles["default"];
        assert_eq!(profile.get("credential_process"), Some(expected));
        assert_eq!(profile.get("region").is_some(), written.contains("region"));
    }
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
        let mut text = String::from('\u{feff}');
        let mut indents = indents.iter().cycle();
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
