//! The form of `ai.internal.sdkVersion`, and which versions are deprecated.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;

use semver::Version;

pub(crate) const FORM: &str = "[PREFIX_]SDKNAME:SEMVER, such as r_dotnet:2.0.0";

/// An SDK's name and version, parsed from `[PREFIX_]SDKNAME:SEMVER`.
///
/// The prefix is one lower-case letter and is ignored. The name is lower-case letters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SdkVersion {
    name: String,
    version: Version,
}

impl FromStr for SdkVersion {
    type Err = InvalidSdkVersion;

    fn from_str(text: &str) -> Result<Self, InvalidSdkVersion> {
        let (name, version) = text.split_once(':').ok_or(InvalidSdkVersion)?;
        let name = match name.as_bytes() {
            [b'a'..=b'z', b'_', ..] => &name[2..],
            _ => name,
        };
        if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_lowercase()) {
            return Err(InvalidSdkVersion);
        }
        Ok(Self {
            name: name.to_owned(),
            version: version.parse().map_err(|_| InvalidSdkVersion)?,
        })
    }
}

/// The text is not an [`SdkVersion`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct InvalidSdkVersion;

impl fmt::Display for InvalidSdkVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "expected {FORM}")
    }
}

impl std::error::Error for InvalidSdkVersion {}

/// The current release of each SDK.
#[derive(Clone, Default)]
pub(crate) struct Releases(HashMap<String, Version>);

impl Releases {
    pub(crate) fn insert(&mut self, release: SdkVersion) {
        self.0.insert(release.name, release.version);
    }

    /// Fails with what was expected.
    pub(crate) fn check(&self, text: &str) -> Result<(), String> {
        let SdkVersion { name, version } = text.parse().map_err(|_| FORM)?;
        let Some(current) = self.0.get(&name) else {
            return Ok(());
        };
        let oldest_major = current.major.saturating_sub(2);
        if !version.pre.is_empty() && *current >= Version::new(1, 0, 0) {
            Err(format!(
                "no pre-release, as those are deprecated by {name}:{current}"
            ))
        } else if version.major < oldest_major {
            Err(format!(
                "{oldest_major}.0.0 or later, as the rest are deprecated by {name}:{current}"
            ))
        } else {
            Ok(())
        }
    }
}
