/// The paths of the config file and the credentials file. One under an unknown home has none.
pub(crate) fn files<'a>(
    variable: impl Fn(&str) -> Option<&'a str>,
    is_windows: bool,
) -> [Option<String>; 2] {
    let windows_home = || {
        let joined = || Some([variable("HOMEDRIVE")?, variable("HOMEPATH")?].concat());
        variable("USERPROFILE").map(str::to_owned).or_else(joined).filter(|_| is_windows)
    };
    let home = variable("HOME").map(str::to_owned).or_else(windows_home);
    let separator = if is_windows { '\\' } else { '/' };
    [("AWS_CONFIG_FILE", "config"), ("AWS_SHARED_CREDENTIALS_FILE", "credentials")].map(
        |(name, file)| {
            let usual = format!("~{separator}.aws{separator}{file}");
            let path = variable(name).unwrap_or(&usual);
            match path.strip_prefix('~').filter(|rest| rest.starts_with(['/', separator])) {
                Some(rest) => Some(format!("{}{rest}", home.as_ref()?)),
                None => Some(path.to_owned()),
            }
        },
    )
}
