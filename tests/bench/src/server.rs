//! A server under test, as a process whose CPU time and memory can be read.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};
use tempfile::TempDir;

const PEERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/peers");
/// The unit of CPU times in /proc, on every Linux.
const TICKS_PER_SECOND: f64 = 100.0;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Wigwag,
    Bun,
    Socketioxide,
    SocketIo,
}

pub(crate) struct Process(Child);

impl Process {
    pub(crate) fn spawn(command: &mut Command) -> Result<Self> {
        let child = command.stdout(Stdio::piped()).spawn();
        Ok(Self(
            child.with_context(|| format!("cannot run {command:?}"))?,
        ))
    }

    /// Reads the output up to a line that `parse` makes something of.
    pub(crate) fn wait_for<T>(&mut self, parse: impl Fn(&str) -> Option<T>) -> Result<T> {
        let mut lines = BufReader::new(self.0.stdout.as_mut().context("no stdout")?).lines();
        let found = lines.find_map(|line| parse(&line.ok()?));
        found.context("the process ended before it was ready")
    }

    /// User and system time of all threads.
    pub(crate) fn cpu_seconds(&self) -> Result<f64> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.0.id()))?;
        let (_, fields) = stat.rsplit_once(") ").context("odd /proc/PID/stat")?;
        let ticks = fields.split(' ').skip(11).take(2).map(str::parse::<f64>);
        Ok(ticks.sum::<Result<f64, _>>()? / TICKS_PER_SECOND)
    }

    pub(crate) fn resident_bytes(&self) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0.id()))?;
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
        let kilobytes = line.context("no VmRSS")?.trim_end_matches("kB").trim();
        Ok(kilobytes.parse::<f64>()? * 1024.0)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub(crate) struct Server {
    pub(crate) kind: Kind,
    pub(crate) address: SocketAddr,
    pub(crate) process: Process,
    data: TempDir,
}

impl Server {
    pub(crate) fn start(kind: Kind) -> Result<Self> {
        Self::start_with(kind, &[])
    }

    pub(crate) fn start_with(kind: Kind, arguments: &[&str]) -> Result<Self> {
        let beside_us =
            |name| Ok::<_, std::io::Error>(std::env::current_exe()?.with_file_name(name));
        // Beside the binaries, since the temporary folder may be in memory, where a sync is free.
        let data = TempDir::new_in(beside_us(".")?)?;
        let mut command = Command::new(match kind {
            Kind::Wigwag => beside_us("wigwag")?,
            Kind::Socketioxide => beside_us("socketioxide-peer")?,
            Kind::Bun => format!(
                "{PEERS}/node_modules/@oven/bun-linux-{}/bin/bun",
                bun_architecture()
            )
            .into(),
            Kind::SocketIo => "node".into(),
        });
        match kind {
            Kind::Wigwag => command
                .args([
                    "serve",
                    "--demo",
                    "--admin-token",
                    "bench",
                    "--listen",
                    "127.0.0.1:0",
                    "--data",
                ])
                .arg(data.path()),
            Kind::Socketioxide => &mut command,
            Kind::Bun => command.arg(format!("{PEERS}/bun.js")),
            Kind::SocketIo => command.arg(format!("{PEERS}/socket-io.js")),
        };
        command
            .args(arguments)
            .env("NODE_ENV", "production")
            .env("RUST_LOG", "warn");
        let mut process = Process::spawn(&mut command)?;
        let address = process.wait_for(|line| line.split_once("http://")?.1.trim().parse().ok())?;
        Ok(Self {
            kind,
            address,
            process,
            data,
        })
    }

    pub(crate) fn data(&self) -> &Path {
        self.data.path()
    }
}

fn bun_architecture() -> &'static str {
    match std::env::consts::ARCH {
        "x86_64" => "x64",
        other => other,
    }
}
