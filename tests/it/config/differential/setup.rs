//! A machine's variables and files, apart from how they are spelled.

use std::{collections::BTreeMap, fs, path::Path};

use crate::support::Random;

pub type Settings = BTreeMap<&'static str, String>;

/// In any value, `@HOME` stands for the home folder and `@MOCK` for the mock's URL.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Setup {
    pub variables: Settings,
    /// The profile that the code chooses.
    pub chosen: Option<&'static str>,
    pub config: ProfileFile,
    pub credentials: ProfileFile,
    /// The other files in the home folder.
    pub files: Settings,
    /// A way to save the files that botocore cannot read.
    pub slip: Option<Slip>,
    pub spelling_seed: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProfileFile {
    pub path: &'static str,
    pub profiles: BTreeMap<&'static str, Settings>,
    /// Sections that are written as they are, before the profiles.
    pub preamble: String,
    /// What stands in its place when it has no profiles.
    pub is_folder: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Slip {
    ByteOrderMark,
    Utf16,
    CommentAfterValue,
    RepeatedHeading,
}

impl Setup {
    pub fn variable(&self, name: &str) -> Option<&str> {
        self.variables.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub fn profile_name(&self) -> &str {
        let named = self.variable("AWS_PROFILE").or(self.variable("AWS_DEFAULT_PROFILE"));
        self.chosen.or(named).unwrap_or("default")
    }

    pub fn setting(&self, profile: &str, key: &str) -> Option<&str> {
        let mut files = [&self.credentials, &self.config].into_iter();
        files.find_map(|file| file.profiles.get(profile)?.get(key)).map(String::as_str)
    }

    pub fn remove_settings(&mut self, profile: &str, keys: &[&str]) {
        for file in [&mut self.credentials, &mut self.config] {
            if let Some(settings) = file.profiles.get_mut(profile) {
                settings.retain(|key, _| !keys.contains(key));
            }
        }
    }

    /// Writes the files, and returns the variables.
    pub fn write(&self, home: &Path, mock: &str) -> BTreeMap<&'static str, String> {
        let fill =
            |text: &str| text.replace("@HOME", home.to_str().unwrap()).replace("@MOCK", mock);
        fs::create_dir(home.join(".aws")).unwrap();
        for (name, text) in &self.files {
            fs::write(home.join(name), text).unwrap();
        }
        let headings: [fn(&str, &mut Random) -> String; 2] =
            [config_heading, |name, _| name.to_owned()];
        for (file, heading) in [&self.config, &self.credentials].into_iter().zip(headings) {
            let path = home.join(file.path);
            if !file.profiles.is_empty() {
                fs::write(path, self.encode(&fill(&self.spell(file, heading)))).unwrap();
            } else if file.is_folder {
                fs::create_dir(path).unwrap();
            }
        }
        self.variables.iter().map(|(name, value)| (*name, fill(value))).collect()
    }

    fn spell(&self, file: &ProfileFile, heading: fn(&str, &mut Random) -> String) -> String {
        let mut random = Random::new(self.spelling_seed);
        let mut text = file.preamble.clone();
        for (name, settings) in &file.profiles {
            let heading = heading(name, &mut random);
            let after = random.pick(&["", "", " # note", "; note", " and more"]);
            text += &format!("[{heading}]{after}\n");
            if self.slip == Some(Slip::RepeatedHeading) {
                text += &format!("[{heading}]\n");
            }
            let indent = random.pick(&["", "", "  "]);
            for (key, value) in settings {
                let key = if random.below(8) == 0 { key.to_uppercase() } else { key.to_string() };
                let separator = random.pick(&[" = ", " = ", "=", ": ", "\t= "]);
                let comment = if self.slip == Some(Slip::CommentAfterValue) { " #1" } else { "" };
                let between = random.pick(&["", "", "\n", "# note\n"]);
                text += &format!("{indent}{key}{separator}{value}{comment}\n{between}");
            }
        }
        text.replace('\n', random.pick(&["\n", "\n", "\r\n"]))
    }

    fn encode(&self, text: &str) -> Vec<u8> {
        let marked = format!("\u{feff}{text}");
        match self.slip {
            Some(Slip::ByteOrderMark) => marked.into(),
            Some(Slip::Utf16) => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => text.into(),
        }
    }
}

fn config_heading(name: &str, random: &mut Random) -> String {
    match random.below(3) {
        0 | 1 if name == "default" => name.to_owned(),
        0 => format!("profile {}", name.replace(' ', "\\ ").replace('\'', "\\'")),
        // As Python's `shlex.quote` does for `aws configure`.
        1 => format!("profile '{}'", name.replace('\'', r#"'"'"'"#)),
        _ => format!("profile \"{name}\""),
    }
}
