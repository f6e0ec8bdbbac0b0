//! Where the profile files are.

use std::{fs, path::Path};

/// The paths of the config file and the credentials file. One under an unknown home has none.
pub(crate) fn files<'a>(
    variable: impl Fn(&str) -> Option<&'a str>,
    is_windows: bool,
) -> [Option<String>; 2] {
    let paths = Paths { variable: &variable, is_windows };
    let separator = paths.separator();
    [("AWS_CONFIG_FILE", "config"), ("AWS_SHARED_CREDENTIALS_FILE", "credentials")].map(
        |(name, file)| {
            let usual = format!("~{separator}.aws{separator}{file}");
            paths.find(variable(name).unwrap_or(&usual))
        },
    )
}

/// Any other file, by this system's rules.
pub(crate) fn file<'a>(variable: impl Fn(&str) -> Option<&'a str>, path: &str) -> Option<String> {
    Paths { variable: &variable, is_windows: cfg!(windows) }.find(path)
}

/// One system's rules for a path in a variable.
struct Paths<'f, 'a> {
    variable: &'f dyn Fn(&str) -> Option<&'a str>,
    is_windows: bool,
}

impl Paths<'_, '_> {
    /// The file that the AWS CLI would read, unless only another reading of `path` exists.
    fn find(&self, path: &str) -> Option<String> {
        let mut candidates = self.under_each_home(&self.expand_variables(path));
        candidates.extend(self.under_each_home(path));
        let existing = candidates.iter().find(|path| Path::new(path).exists());
        existing.or(candidates.first()).cloned()
    }

    fn separator(&self) -> char {
        if self.is_windows { '\\' } else { '/' }
    }

    /// What a `~` at the start of `path` can stand for.
    fn under_each_home(&self, path: &str) -> Vec<String> {
        let Some(rest) = path.strip_prefix('~') else { return vec![path.to_owned()] };
        let (user, rest) = rest.split_at(rest.find(['/', self.separator()]).unwrap_or(rest.len()));
        if user.is_empty() {
            return self.homes().into_iter().map(|home| home + rest).collect();
        }
        home_of(user).map(|home| home + rest).into_iter().chain([path.to_owned()]).collect()
    }

    /// On Windows the AWS CLI passes over `HOME`, which the other SDKs look at first.
    fn homes(&self) -> Vec<String> {
        let get = self.variable;
        let joined = || Some([get("HOMEDRIVE")?, get("HOMEPATH")?].concat());
        let of_windows = get("USERPROFILE").map(str::to_owned).or_else(joined);
        let home = get("HOME").map(str::to_owned);
        of_windows.filter(|_| self.is_windows).into_iter().chain(home).collect()
    }

    /// Replaces `$NAME`, `${NAME}` and on Windows `%NAME%`. One that is not set stays as it is.
    fn expand_variables(&self, path: &str) -> String {
        let mut expanded = String::new();
        let mut rest = path;
        while let Some(c) = rest.chars().next() {
            let replaced = self
                .reference(rest)
                .and_then(|(name, after)| Some(((self.variable)(name)?, after)));
            let (text, after) = replaced.unwrap_or(rest.split_at(c.len_utf8()));
            expanded.push_str(text);
            rest = after;
        }
        expanded
    }

    /// The name of the variable that `text` begins with, and what follows it.
    fn reference<'t>(&self, text: &'t str) -> Option<(&'t str, &'t str)> {
        if let Some(rest) = text.strip_prefix('%').filter(|_| self.is_windows) {
            return rest.split_once('%');
        }
        if let Some(rest) = text.strip_prefix("${") {
            return rest.split_once('}');
        }
        let rest = text.strip_prefix('$')?;
        let end = rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        Some(rest.split_at(end.unwrap_or(rest.len())))
    }
}

/// The home of a local account, for `~user`.
fn home_of(user: &str) -> Option<String> {
    let accounts = fs::read_to_string("/etc/passwd").ok()?;
    let account = accounts.lines().find(|line| line.split(':').next() == Some(user))?;
    account.split(':').nth(5).map(str::to_owned)
}
