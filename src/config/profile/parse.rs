//! The grammar of AWS's profile files, and what people's editors do to it.
//!
//! Whatever botocore reads means the same here, but for a comment after a value. More is read than
//! botocore would.

use std::{collections::BTreeMap, mem};

/// The settings that are one identity, and so come from one file. The access key's ID is first.
pub(crate) const KEY_SETTINGS: [&str; 4] =
    ["aws_access_key_id", "aws_secret_access_key", "aws_session_token", "aws_security_token"];

/// The one setting whose value is a command line, with quotes and arguments of its own.
const COMMAND: &str = "credential_process";

/// Which of the two files some text is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Config,
    Credentials,
}

#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Sections {
    pub(crate) profiles: BTreeMap<String, Section>,
    pub(crate) services: BTreeMap<String, Section>,
    pub(crate) sso_sessions: BTreeMap<String, Section>,
    /// For each profile with an access key, the file that has it.
    pub(crate) key_files: BTreeMap<String, Kind>,
}

/// Keys are in lower case. A key that has keys of its own holds their lines, each after a `\n`.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Section(pub(crate) BTreeMap<String, String>);

/// It never quotes the line, which may be a secret.
#[derive(Debug)]
pub(crate) struct SyntaxError {
    pub(crate) line: usize,
    pub(crate) reason: &'static str,
}

impl Section {
    /// Blank means unset.
    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub(crate) fn get_nested(&self, key: &str, inner: &str) -> Option<&str> {
        let mut pairs = self.get(key)?.lines().filter_map(|line| line.split_once('='));
        let (_, value) = pairs.rfind(|(name, _)| name.trim().eq_ignore_ascii_case(inner))?;
        Some(without_comment(value).trim()).filter(|value| !value.is_empty())
    }
}

impl Sections {
    /// Adds a file, whose values take the place of those that are here.
    pub(crate) fn add(&mut self, file: &[u8], kind: Kind) -> Result<(), SyntaxError> {
        let added = Self::of_file(&decode(file), kind)?;
        self.services.extend(added.services);
        self.sso_sessions.extend(added.sso_sessions);
        for (name, mut section) in added.profiles {
            let profile = self.profiles.entry(name.clone()).or_default();
            let is_other_setting =
                |key: &String, _: &mut String| !KEY_SETTINGS.contains(&key.as_str());
            if section.get(KEY_SETTINGS[0]).is_some() {
                profile.0.retain(is_other_setting);
                self.key_files.insert(name, kind);
            } else if self.key_files.contains_key(&name) {
                section.0.retain(is_other_setting);
            }
            profile.0.extend(section.0);
        }
        Ok(())
    }

    fn of_file(text: &str, kind: Kind) -> Result<Self, SyntaxError> {
        let mut found = split(text)?;
        for command in found.iter_mut().filter_map(|(_, section)| section.0.get_mut(COMMAND)) {
            *command = command_line(command);
        }
        // As in Python's parser, every section of a file inherits from its `[DEFAULT]`.
        let mut inherited = Section::default();
        for (_, section) in found.iter().filter(|(heading, _)| *heading == "DEFAULT") {
            inherited.0.extend(section.0.clone());
        }
        // Of `[default]` and `[profile default]`, botocore reads only the later.
        let is_default =
            |words: &Vec<String>| *words == ["default"] || *words == ["profile", "default"];
        let last_default = found.iter().map(|(heading, _)| shell_words(heading)).rfind(is_default);

        let mut sections = Self::default();
        for (heading, section) in found {
            let words = shell_words(heading);
            let (map, name) = match (kind, &words[..]) {
                (Kind::Credentials, _) => (&mut sections.profiles, without_quotes(heading)),
                _ if is_default(&words) && last_default.as_ref() != Some(&words) => continue,
                _ if is_default(&words) => (&mut sections.profiles, "default"),
                (_, [prefix, name]) if prefix.starts_with("profile") => {
                    (&mut sections.profiles, name.as_str())
                }
                (_, [prefix, name]) if prefix.starts_with("services") => {
                    (&mut sections.services, name.as_str())
                }
                (_, [prefix, name]) if prefix.starts_with("sso-session") => {
                    (&mut sections.sso_sessions, name.as_str())
                }
                _ => continue,
            };
            let merged = map.entry(name.to_owned()).or_insert_with(|| inherited.clone());
            merged.0.extend(section.0.into_iter().filter(|(key, _)| is_identifier(key)));
        }
        Ok(sections)
    }
}

/// UTF-8, or UTF-16 as PowerShell writes it, with any line ending made `\n`.
fn decode(file: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = file.chunks_exact(2).map(|pair| unit([pair[0], pair[1]])).collect();
        String::from_utf16_lossy(&units)
    };
    let text = match file {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(file).into_owned(),
    };
    // Files that were joined have a byte-order mark in the middle, and DOS ends one with Ctrl-Z.
    text.replace('\u{feff}', "")
        .trim_end_matches('\u{1a}')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

/// Each heading, without its brackets, and what stands below it.
fn split(text: &str) -> Result<Vec<(&str, Section)>, SyntaxError> {
    let mut sections: Vec<(&str, Section)> = Vec::new();
    // The latest key of this section, and how far it is indented.
    let mut latest: Option<(String, usize)> = None;
    for (index, whole) in text.lines().enumerate() {
        let error = |reason: &'static str| SyntaxError { line: index + 1, reason };
        let line = whole.trim();
        let indent = whole.chars().take_while(|c| c.is_whitespace()).count();
        if line.is_empty() || line.starts_with(['#', ';']) {
            continue;
        }
        let heading = heading_of(line);
        if heading.unwrap_or(without_comment(line)).contains(['\u{fffd}', '\0']) {
            return Err(error("this is neither UTF-8 nor UTF-16; save the file as UTF-8"));
        }
        if let Some((key, outer_indent)) = &latest
            && indent > *outer_indent
            && lone_heading(line).is_none()
            && let Some((_, section)) = sections.last_mut()
            && let Some(value) = section.0.get_mut(key)
        {
            let is_nested = value.is_empty() || value.starts_with('\n');
            if is_nested {
                pair(line, &['=']).map_err(error)?;
            }
            if is_nested || !is_indented_by_mistake(line, key) {
                value.extend(["\n", line]);
                continue;
            }
        }
        if line.starts_with('[') {
            let heading = heading.ok_or(error("a heading must end with `]`"))?;
            sections.push((heading.trim(), Section::default()));
            latest = None;
            continue;
        }
        let (_, section) =
            sections.last_mut().ok_or(error("a heading such as `[default]` must come first"))?;
        let (key, value) = pair(without_comment(line), &['=', ':']).map_err(error)?;
        let key = key.to_ascii_lowercase();
        // A command keeps its comment until `command_line` has seen all of its quotes.
        let value = if key == COMMAND { pair(line, &['=', ':']).map_err(error)?.1 } else { value };
        section.0.insert(key.clone(), value.to_owned());
        latest = Some((key, indent));
    }
    Ok(sections)
}

/// What is between the brackets. As in botocore, any text may follow them.
fn heading_of(line: &str) -> Option<&str> {
    lone_heading(line).or_else(|| Some(line.strip_prefix('[')?.rsplit_once(']')?.0))
}

/// A heading with at most a comment after it.
fn lone_heading(line: &str) -> Option<&str> {
    let rest = line.strip_prefix('[')?;
    let is_last =
        |at: usize| matches!(rest[at + 1..].trim_start().chars().next(), None | Some('#' | ';'));
    rest.match_indices(']').find(|&(at, _)| is_last(at)).map(|(at, _)| &rest[..at])
}

/// Whether a line that is indented below `outer_key` and its value is a setting all the same.
fn is_indented_by_mistake(line: &str, outer_key: &str) -> bool {
    let Some((before, _)) = line.split_once('=') else { return false };
    let name = before.trim_end();
    let is_name =
        !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    // A command's argument can be `name=value` too, but has no blank before the `=`.
    let is_argument = outer_key == COMMAND
        && name == before
        && !matches!(name, "region" | "output" | "endpoint_url" | "services");
    is_name && !is_argument
}

fn pair<'a>(line: &'a str, separators: &[char]) -> Result<(&'a str, &'a str), &'static str> {
    match line.split_once(separators).map(|(key, value)| (key.trim(), value.trim())) {
        None => Err("expected `name = value`"),
        Some(("", _)) => Err("there is no name before the `=`"),
        Some(pair) => Ok(pair),
    }
}

/// A config file's heading, split as a shell would: `aws configure` quotes a name that has spaces.
/// There are no words if a quote is left open.
fn shell_words(heading: &str) -> Vec<String> {
    let mut words = Vec::new();
    let mut word = String::new();
    let mut quote = None;
    let mut rest = heading.chars().chain([' ']).peekable();
    while let Some(c) = rest.next() {
        match (quote, c) {
            (None, '"' | '\'') => quote = Some(c),
            (Some(open), _) if open == c => quote = None,
            (None, '\\') => word.extend(rest.next()),
            (Some('"'), '\\') => word.push(rest.next_if(|c| matches!(c, '"' | '\\')).unwrap_or(c)),
            (None, _) if c.is_whitespace() && word.is_empty() => {}
            (None, _) if c.is_whitespace() => words.push(mem::take(&mut word)),
            _ => word.push(c),
        }
    }
    if word.is_empty() { words } else { Vec::new() }
}

fn without_quotes(name: &str) -> &str {
    let inside = |quote: char| name.strip_prefix(quote)?.strip_suffix(quote);
    inside('"').or(inside('\'')).unwrap_or(name)
}

/// After a value, a comment begins only where a blank comes before it.
fn without_comment(text: &str) -> &str {
    let start =
        text.match_indices(['#', ';']).find(|&(at, _)| text[..at].ends_with(char::is_whitespace));
    start.map_or(text, |(at, _)| &text[..at])
}

/// Drops a command's comments, and joins its lines, which a shell would run one by one. What is in
/// quotes stays as it is.
fn command_line(value: &str) -> String {
    let mut line = String::new();
    let mut rest = value;
    while let Some(c) = rest.chars().next() {
        let after = &rest[c.len_utf8()..];
        let taken = match c {
            '#' | ';' if line.is_empty() || line.ends_with(char::is_whitespace) => {
                rest = rest.trim_start_matches(|c| c != '\n');
                continue;
            }
            '\n' | '\\' if rest.starts_with('\n') || after.starts_with('\n') => {
                line.push(' ');
                rest = after;
                continue;
            }
            '\\' if after.starts_with(['"', '\'']) => 2,
            // A quote that is never closed is part of a name, as in `C:\Users\O'Neil`.
            '"' | '\'' => closing_quote(after, c).map_or(1, |at| at + 2),
            _ => c.len_utf8(),
        };
        line.push_str(&rest[..taken]);
        rest = &rest[taken..];
    }
    line.trim().to_owned()
}

fn closing_quote(text: &str, quote: char) -> Option<usize> {
    let is_escaped = |at: usize| quote == '"' && text[..at].ends_with('\\');
    text.match_indices(quote).map(|(at, _)| at).find(|&at| !is_escaped(at))
}

fn is_identifier(name: &str) -> bool {
    name.chars().all(|c| c.is_alphanumeric() || "_-/.%@+".contains(c))
}
