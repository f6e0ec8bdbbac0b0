//! The grammar of AWS's profile files, and what people's editors do to it.

use std::collections::BTreeMap;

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
}

/// Keys are in lower case. A key that has keys of its own holds their lines, each after a `\n`.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Section(pub(crate) BTreeMap<String, String>);

/// It never quotes the line, which may be a secret.
#[derive(Debug)]
pub(crate) struct Problem {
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
    pub(crate) fn add(&mut self, file: &[u8], kind: Kind) -> Result<(), Problem> {
        let text = decode(file);
        let sections = split(&text)?;
        let has_long_default =
            sections.iter().any(|(heading, _)| words(heading) == (Some("profile"), "default"));
        for (heading, section) in sections {
            let (prefix, name) = words(heading);
            let map = match (kind, prefix) {
                (Kind::Credentials, None) | (Kind::Config, Some("profile")) => &mut self.profiles,
                (Kind::Config, None) if name == "default" && !has_long_default => {
                    &mut self.profiles
                }
                (Kind::Config, Some("services")) => &mut self.services,
                (Kind::Config, Some("sso-session")) => &mut self.sso_sessions,
                _ => continue,
            };
            // The CLI writes a name that has spaces in quotes.
            let quoted = ['"', '\'']
                .into_iter()
                .find_map(|quote| name.strip_prefix(quote)?.strip_suffix(quote));
            if let Some(name) = quoted.or(is_identifier(name).then_some(name)) {
                let keys = section.0.into_iter().filter(|(key, _)| is_identifier(key));
                map.entry(name.to_owned()).or_default().0.extend(keys);
            }
        }
        Ok(())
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
fn split(text: &str) -> Result<Vec<(&str, Section)>, Problem> {
    let mut sections: Vec<(&str, Section)> = Vec::new();
    // The latest key of this section, and how far it is indented.
    let mut latest: Option<(String, usize)> = None;
    for (index, whole) in text.lines().enumerate() {
        let problem = |reason: &'static str| Problem { line: index + 1, reason };
        let (line, indent) =
            (whole.trim(), whole.chars().take_while(|c| c.is_whitespace()).count());
        if line.is_empty() || line.starts_with(['#', ';']) {
            continue;
        }
        let is_heading = line.starts_with('[');
        let content = if is_heading {
            line.split(['#', ';']).next().unwrap_or(line)
        } else {
            without_comment(line)
        }
        .trim_end();
        if content.contains(['\u{fffd}', '\0']) {
            return Err(problem("this is neither UTF-8 nor UTF-16; save the file as UTF-8"));
        }
        let outer = latest
            .as_ref()
            .filter(|(_, outer)| indent > *outer && !(is_heading && content.ends_with(']')));
        let value = outer.and_then(|(key, _)| sections.last_mut()?.1.0.get_mut(key));
        if let Some(value) = value {
            let is_nested = value.is_empty() || value.starts_with('\n');
            if is_nested {
                pair(line).map_err(problem)?;
            }
            // Below a key with a value, another that is indented by mistake is still a key.
            if is_nested || !pair(line).is_ok_and(|(key, _)| is_key(key)) {
                value.extend(["\n", line]);
                continue;
            }
        }
        if is_heading {
            let heading =
                content[1..].strip_suffix(']').ok_or(problem("a heading must end with `]`"))?;
            sections.push((heading, Section::default()));
            latest = None;
            continue;
        }
        let (_, section) =
            sections.last_mut().ok_or(problem("a heading such as `[default]` must come first"))?;
        let (key, value) = pair(content).map_err(problem)?;
        section.0.insert(key.to_ascii_lowercase(), value.to_owned());
        latest = Some((key.to_ascii_lowercase(), indent));
    }
    Ok(sections)
}

fn pair(line: &str) -> Result<(&str, &str), &'static str> {
    match line.split_once('=').map(|(key, value)| (key.trim(), value.trim())) {
        None => Err("expected `name = value`"),
        Some(("", _)) => Err("there is no name before the `=`"),
        Some(pair) => Ok(pair),
    }
}

/// A heading's first word, if it has two, and the rest.
fn words(heading: &str) -> (Option<&str>, &str) {
    let heading = heading.trim();
    match heading.split_once(char::is_whitespace).filter(|_| !heading.starts_with(['"', '\''])) {
        Some((prefix, name)) => (Some(prefix), name.trim_start()),
        None => (None, heading),
    }
}

/// After a value, a comment begins only where a blank comes before it.
fn without_comment(text: &str) -> &str {
    let start =
        text.match_indices(['#', ';']).find(|&(at, _)| text[..at].ends_with(char::is_whitespace));
    start.map_or(text, |(at, _)| &text[..at])
}

fn is_identifier(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-/.%@:+".contains(c))
}

fn is_key(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}
