//! The library as a program uses it, over reqwest and with its defaults: uploads and downloads beside
//! AWS's transfer manager, small calls beside aws-sdk-s3, and the writer beside our own file upload.
//!
//! This program starts itself again as each of the `contenders`, with that one's name and a folder.
//! `WORKLOADS_BASELINE` can name another build of it, to run beside ours where there is no latency.

#[path = "../common/mod.rs"]
mod common;
mod contenders;
mod process;
#[allow(dead_code, reason = "the `upload` benchmark uses the rest")]
mod sink;

use std::{
    env, fs,
    io::Write,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use common::*;
use contenders::{LARGE, PUTS, contend};
use process::*;
use sink::{Conditions, Straggle};

const PLACE: &str = "TLS, 90 MB/s a connection";
const MANAGER: &str = "aws-sdk-s3-transfer-manager";
const GIB: usize = 1024 * MIB;
/// Round trips, and the store's time for each request, in milliseconds.
const NEAR: u64 = 2;
const FAR: u64 = 80;
const UPLOAD_WORK: u64 = 50;
const DOWNLOAD_WORK: u64 = 27;
const LATE: Option<Straggle> = Some(Straggle::Late(Duration::from_secs(10)));
const SLOWER: Option<Straggle> = Some(Straggle::Slower(100.0));

struct Bench {
    home: tempfile::TempDir,
    tls: sink::Tls,
    report: Report,
}

fn main() {
    if let [_, contender, folder] = &env::args().collect::<Vec<_>>()[..]
        && let Some(contender) = contender.strip_prefix("run-")
    {
        return contend(contender, Path::new(folder));
    }
    let (home, (tls, certificate)) = (tempfile::tempdir().unwrap(), sink::tls());
    fs::write(home.path().join("roots"), certificate).unwrap();
    let mut bench = Bench { home, tls, report: Report::new("workloads") };

    for (work, len, round_trip, straggle) in [
        ("30 MiB, near", 30 * MIB, NEAR, None),
        ("100 MiB, near", 100 * MIB, NEAR, None),
        ("100 MiB, far", 100 * MIB, FAR, None),
        ("1 GiB, far", GIB, FAR, None),
        ("1 GiB, near, one response 10 s late", GIB, NEAR, LATE),
        ("1 GiB, near, one connection 100 times slower", GIB, NEAR, SLOWER),
    ] {
        bench.upload(&format!("Upload {work}"), 1, len, at(round_trip, UPLOAD_WORK, straggle));
    }
    for (work, count, len, round_trip, straggle) in [
        ("100 MiB, near", 1, 100 * MIB, NEAR, None),
        ("1 GiB, near", 1, GIB, NEAR, None),
        ("1 GiB, far", 1, GIB, FAR, None),
        ("1 GiB, near, one connection 100 times slower", 1, GIB, NEAR, SLOWER),
        ("10,000 objects of 64 KiB, near", 10_000, 64 * KIB, NEAR, None),
    ] {
        bench.download(
            &format!("Download {work}"),
            count,
            len,
            at(round_trip, DOWNLOAD_WORK, straggle),
        );
    }

    let direct = Conditions::without_latency(S3_RATE);
    bench.download(
        &format!("Download 10,000 objects of 64 KiB; {PLACE}"),
        10_000,
        64 * KIB,
        direct,
    );
    for (work, count, len) in [
        ("10,000 files of 64 KiB", 10_000, 64 * KIB),
        ("2,000 files of 900 KiB", 2_000, 900 * KIB),
        ("40 files of 100 MiB", 40, 100 * MIB),
    ] {
        bench.upload(&format!("Upload {work}; {PLACE}"), count, len, direct);
    }
    if is_selected("writer") {
        bench.writer(direct);
    }
    if is_selected("puts") {
        bench.small_calls(direct);
    }
}

/// A straggler comes half way through 1 GiB.
fn at(round_trip: u64, work: u64, straggle: Option<Straggle>) -> Conditions {
    Conditions {
        rate: S3_RATE,
        round_trip: Duration::from_millis(round_trip),
        work: Duration::from_millis(work),
        straggler: straggle.map(|straggle| (GIB / 2, straggle)),
    }
}

impl Bench {
    fn upload(&mut self, work: &str, count: usize, len: usize, conditions: Conditions) {
        if !is_selected(work) {
            return;
        }
        let (target, files) = (self.target(conditions), make_files(count, len));
        let run =
            |contender| command(&target, env::current_exe().unwrap(), contender, files.path());
        let check = || assert_eq!(sink::end_run(), count * len);
        let [ours, theirs] =
            race_checked(rounds(conditions), [&|| run("files"), &|| run("manager")], check);
        row(&mut self.report, work, ours, MANAGER, theirs);
        if conditions.work.is_zero() {
            beside_baseline(&target, "files", files.path(), count * len);
        }
    }

    fn download(&mut self, work: &str, count: usize, len: usize, conditions: Conditions) {
        if !is_selected(work) {
            return;
        }
        let (target, folder) = (self.target(conditions), tempfile::tempdir().unwrap());
        let run = |contender| {
            let mut command =
                command(&target, env::current_exe().unwrap(), contender, folder.path());
            command.env("COUNT", count.to_string()).env("LEN", len.to_string());
            command
        };
        let check = || {
            sink::end_run();
            for path in (0..count).map(|index| folder.path().join(index.to_string())) {
                assert!(fs::read(&path).unwrap().chunks(MIB).eq(sink::content(len)), "{path:?}");
                fs::remove_file(path).unwrap();
            }
            sync();
        };
        let [ours, theirs] = race_checked(
            rounds(conditions),
            [&|| run("download"), &|| run("download_with_manager")],
            check,
        );
        row(&mut self.report, work, ours, MANAGER, theirs);
    }

    fn writer(&mut self, conditions: Conditions) {
        let (target, file) = (self.target(conditions), make_files(1, LARGE));
        let run = |contender| command(&target, env::current_exe().unwrap(), contender, file.path());
        let [limit, slices, bytes] =
            race_all(LARGE, [&|| run("files"), &|| run("write_all"), &|| run("write_bytes")]);
        for (method, ours) in [("write_all", slices), ("write_bytes", bytes)] {
            let work = format!("Upload through {method}, signed; {PLACE}");
            row(&mut self.report, &work, ours, "limit: our upload of the file", limit);
            beside_baseline(&target, method, file.path(), LARGE);
        }
    }

    fn small_calls(&mut self, conditions: Conditions) {
        let (target, folder) = (self.target(conditions), self.home.path());
        let run = |contender| command(&target, env::current_exe().unwrap(), contender, folder);
        let [ours, client, theirs, limit] = race_all(
            PUTS * KIB,
            [&|| run("puts"), &|| run("client_puts"), &|| run("sdk"), &|| run("unsigned")],
        );
        let work = format!("50,000 PUTs of 1 KiB; {PLACE}");
        row(&mut self.report, &work, ours, "aws-sdk-s3", theirs);
        row(&mut self.report, &work, ours, "limit: bare reqwest", limit);
        row(&mut self.report, "The same through a ServiceClient", client, "aws-sdk-s3", theirs);
        for contender in ["puts", "client_puts"] {
            beside_baseline(&target, contender, folder, PUTS * KIB);
        }
    }

    fn target(&self, conditions: Conditions) -> Target {
        Target {
            roots: self.home.path().join("roots"),
            endpoint: sink::discarding(self.tls.clone(), conditions),
        }
    }
}

/// A straggler makes each run long, and the difference plain.
fn rounds(conditions: Conditions) -> usize {
    if conditions.straggler.is_some() { 3 } else { ROUNDS }
}

fn command(target: &Target, program: PathBuf, contender: &str, folder: &Path) -> Command {
    let mut command = target.command(program);
    command.arg(format!("run-{contender}")).arg(folder);
    command
}

fn beside_baseline(target: &Target, contender: &str, folder: &Path, len: usize) {
    let Some(baseline) = env::var_os("WORKLOADS_BASELINE") else { return };
    let run = |program| command(target, program, contender, folder);
    let [ours, theirs] =
        race_all(len, [&|| run(env::current_exe().unwrap()), &|| run(baseline.clone().into())]);
    println!("    {contender}: {ours:.3?} beside the baseline's {theirs:.3?}");
}

fn make_files(count: usize, len: usize) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for index in 0..count {
        let mut file = fs::File::create(folder.path().join(index.to_string())).unwrap();
        sink::content(len).for_each(|piece| file.write_all(piece).unwrap());
    }
    sync();
    folder
}

/// So that no contender shares the machine with the writing back.
fn sync() {
    assert!(Command::new("sync").status().unwrap().success());
}
