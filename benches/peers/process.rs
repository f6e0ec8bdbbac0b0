//! Timing contenders that are processes, with a loopback sink as their store.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
    time::Instant,
};

use crate::{common::*, sink};

pub const ROUNDS: usize = 7;
/// What AWS says to expect of one connection to S3, in bytes a second.
pub const S3_RATE: f64 = 90e6;

/// Seconds that passed, seconds of CPU, and peak resident MiB where the program tells.
pub type Sample = [f64; 3];

/// A sink, and the file with the certificate that it is trusted by.
pub struct Target {
    pub roots: PathBuf,
    pub endpoint: String,
}

impl Target {
    pub fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command.env_clear().envs(env::vars().filter(|(name, _)| name == "PATH"));
        command.envs([
            ("AWS_ACCESS_KEY_ID", KEY_ID),
            ("AWS_SECRET_ACCESS_KEY", SECRET),
            ("AWS_REGION", REGION),
            ("AWS_ENDPOINT_URL", &self.endpoint),
            ("AWS_EC2_METADATA_DISABLED", "true"),
        ]);
        command.env("SSL_CERT_FILE", &self.roots).env("HOME", self.roots.parent().unwrap());
        command
    }
}

pub fn row(report: &mut Report, work: &str, ours: Sample, peer: &str, theirs: Sample) {
    report.row(work, None, ours[0], peer, theirs[0]);
    println!(
        "    CPU {:.2} s beside {:.2} s; peak {:.0} MiB beside {:.0} MiB",
        ours[1], theirs[1], ours[2], theirs[2]
    );
}

/// The contenders take turns, and each must store `len` bytes. Returns each one's medians.
pub fn race_all<const N: usize>(len: usize, contenders: [&dyn Fn() -> Command; N]) -> [Sample; N] {
    race_checked(ROUNDS, contenders, || assert_eq!(sink::end_run(), len))
}

/// The same for any number of `rounds`, with a `check` of each run that is not timed.
pub fn race_checked<const N: usize>(
    rounds: usize,
    contenders: [&dyn Fn() -> Command; N],
    check: impl Fn(),
) -> [Sample; N] {
    let mut samples = [const { Vec::new() }; N];
    for _ in 0..rounds {
        for (command, samples) in contenders.iter().zip(&mut samples) {
            samples.push(run(command()));
            check();
        }
    }
    samples.map(|mut samples| {
        std::array::from_fn(|column| {
            samples.sort_by(|a, b| a[column].total_cmp(&b[column]));
            samples[rounds / 2][column]
        })
    })
}

pub fn run(mut command: Command) -> Sample {
    let children_cpu = || {
        let stat = fs::read_to_string("/proc/self/stat").unwrap();
        let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
        fields.skip(13).take(2).map(|ticks| ticks.parse::<f64>().unwrap() / 100.0).sum::<f64>()
    };
    let cpu = children_cpu();
    let began = Instant::now();
    let output = command.output().unwrap();
    let seconds = began.elapsed().as_secs_f64();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8(output.stdout).unwrap();
    let peak = text
        .lines()
        .find_map(|line| line.strip_prefix("peak memory: ")?.strip_suffix(" MiB")?.parse().ok());
    [seconds, children_cpu() - cpu, peak.unwrap_or(f64::NAN)]
}

/// A contender's last line, which [`run`] reads.
pub fn print_peak_memory() {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let kib = status.lines().find_map(|line| {
        line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok()
    });
    println!("peak memory: {} MiB", kib.unwrap() / 1024.0);
}
