//! Output folders that appear whole or not at all.

use std::{
    collections::BTreeSet,
    ffi::OsString,
    fs::{self, File},
    io::{self, BufWriter, Write},
    os::{fd::AsRawFd, unix::fs::MetadataExt},
    path::{Path, PathBuf},
    thread::JoinHandle,
};

use cogent_common::{Error, PathContext, Result};
use ndarray::{ArrayRef, Dimension};
use serde::Serialize;
use serde_json::Value;

use crate::array::write::{Stored, write};

/// The folder, inside an output folder, that holds a run's checkpoint and scratch files.
pub const CHECKPOINT_FOLDER: &str = "checkpoint";

const STAGING_PREFIX: &str = ".cogent-staging-";

/// A result that a thread writes and makes durable while the run goes on. It has no name until it
/// is staged, so a run that is killed leaves nothing of it.
pub struct Draft(JoinHandle<io::Result<File>>);

impl Draft {
    pub fn start(
        folder: &Path,
        fill: impl FnOnce(&mut File) -> io::Result<()> + Send + 'static,
    ) -> Self {
        let folder = folder.to_path_buf();
        Self(std::thread::spawn(move || {
            let mut file = tempfile::tempfile_in(folder)?;
            fill(&mut file).and_then(|()| file.sync_all()).map(|()| file)
        }))
    }
}

/// A hidden folder that collects results until [`Staging::publish`] puts them in place.
/// Dropping it leaves the target as it was.
pub struct Staging {
    folder: tempfile::TempDir,
    /// Tells other runs that the folder is not abandoned.
    _lock: Option<File>,
    target: PathBuf,
}

impl Staging {
    /// Starts collecting for `target`. Fails if results could not be put there.
    pub fn new(target: &Path) -> Result<Self> {
        let unusable = |cause| Error::input(target, format!("cannot write results here: {cause}"));
        let target =
            fs::canonicalize(target).or_else(|_| std::path::absolute(target)).map_err(unusable)?;
        let stage_in =
            |home: &Path| tempfile::Builder::new().prefix(STAGING_PREFIX).tempdir_in(home);
        let parent = target.parent().unwrap_or(&target);
        let folder = if target.exists() {
            // Proves the target writable. Staging beside it is better, as it allows a swap.
            let inside = stage_in(&target).map_err(unusable)?;
            if can_be_swapped(&target, parent) {
                stage_in(parent).unwrap_or(inside)
            } else {
                inside
            }
        } else {
            fs::create_dir_all(parent).and_then(|()| stage_in(parent)).map_err(unusable)?
        };
        let lock = File::open(folder.path()).ok().filter(|lock| lock.try_lock().is_ok());
        if lock.is_some() {
            [parent, &target].into_iter().for_each(remove_abandoned);
        }
        Ok(Self { folder, _lock: lock, target })
    }

    /// Where to write the result called `name`.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes one result through a buffer.
    pub fn write(
        &self,
        name: &str,
        fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<()> {
        let write = || {
            let mut file = BufWriter::with_capacity(1 << 18, File::create(self.path(name))?);
            fill(&mut file)?;
            file.flush()
        };
        write().storing(self.target.join(name))
    }

    /// Makes a draft the result called `name`, and says if it could. That takes Linux, and a draft
    /// on the same file system.
    pub fn adopt(&self, name: &str, draft: Draft) -> bool {
        use rustix::fs::{AtFlags, CWD, linkat};
        let Ok(Ok(file)) = draft.0.join() else { return false };
        let open = format!("/proc/self/fd/{}", file.as_raw_fd());
        linkat(CWD, open, CWD, self.path(name), AtFlags::SYMLINK_FOLLOW).is_ok()
    }

    /// Writes an array in NumPy's format.
    pub fn array<T: Stored, D: Dimension>(&self, name: &str, array: &ArrayRef<T, D>) -> Result<()> {
        self.write(name, |file| write(file, array.view().into_dyn()))
    }

    /// Writes `manifest`, a JSON object, with the list of results added as `files`, and puts
    /// everything in place of the results that an earlier manifest of that name lists.
    ///
    /// The two folders are swapped in one step. Where that cannot be, because the target is a
    /// mount point, the working directory or home to other files, results are moved in one at a
    /// time, and the manifest is absent until the last has arrived.
    pub fn publish(self, manifest_name: &str, manifest: &impl Serialize) -> Result<()> {
        let publish = || {
            let results = names_in(self.folder.path())?;
            let mut manifest = serde_json::to_value(manifest)?;
            manifest["files"] = results.iter().map(|name| name.to_string_lossy()).collect();
            fs::write(self.path(manifest_name), format!("{manifest:#}\n"))?;
            for name in names_in(self.folder.path())? {
                File::open(self.folder.path().join(name))?.sync_all()?;
            }
            fs::create_dir_all(&self.target)?;
            let earlier = listed_in(&self.target.join(manifest_name));
            let ours = |name: &OsString| {
                earlier.contains(name) || name == manifest_name || name == CHECKPOINT_FOLDER
            };
            if names_in(&self.target)?.iter().all(ours) && self.swap().is_ok() {
                let checkpoint = self.path(CHECKPOINT_FOLDER);
                if checkpoint.exists() {
                    fs::rename(checkpoint, self.target.join(CHECKPOINT_FOLDER))?;
                }
            } else {
                let stale = earlier.difference(&results).map(OsString::as_os_str);
                for name in std::iter::once(manifest_name.as_ref()).chain(stale) {
                    remove_if_present(&self.target.join(name))?;
                }
                for name in results.iter().map(OsString::as_os_str).chain([manifest_name.as_ref()])
                {
                    fs::rename(self.folder.path().join(name), self.target.join(name))?;
                }
            }
            File::open(&self.target)?.sync_all()
        };
        publish().storing(&self.target)
    }

    fn swap(&self) -> io::Result<()> {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        fs::set_permissions(self.folder.path(), fs::metadata(&self.target)?.permissions())?;
        Ok(renameat_with(CWD, self.folder.path(), CWD, &self.target, RenameFlags::EXCHANGE)?)
    }
}

/// Removes the staging folders of runs that were killed. One that is a moment old may only be
/// waiting for its lock.
fn remove_abandoned(home: &Path) {
    for entry in fs::read_dir(home).into_iter().flatten().flatten() {
        let is_old = || {
            entry.metadata().ok()?.modified().ok()?.elapsed().ok().map(|age| age.as_secs() >= 60)
        };
        if entry.file_name().as_encoded_bytes().starts_with(STAGING_PREFIX.as_bytes())
            && is_old() == Some(true)
            && File::open(entry.path()).is_ok_and(|folder| folder.try_lock().is_ok())
        {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
}

fn can_be_swapped(target: &Path, parent: &Path) -> bool {
    let device = |path| fs::metadata(path).map(|metadata| metadata.dev()).ok();
    // A bind mount shares its parent's device, but nothing can be renamed across it.
    let crosses_freely = || {
        let probe = tempfile::Builder::new().prefix(STAGING_PREFIX).tempfile_in(parent)?;
        let moved = target.join(probe.path().file_name().unwrap_or_default());
        fs::rename(probe.path(), &moved).and_then(|()| fs::remove_file(&moved))
    };
    device(target) == device(parent)
        && std::env::current_dir().is_ok_and(|here| !here.starts_with(target))
        && crosses_freely().is_ok()
}

fn names_in(folder: &Path) -> io::Result<BTreeSet<OsString>> {
    fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name())).collect()
}

/// The plain file names that a manifest lists; none if it is missing or not one of ours.
fn listed_in(manifest: &Path) -> BTreeSet<OsString> {
    let manifest: Value = fs::read(manifest)
        .ok()
        .and_then(|text| serde_json::from_slice(&text).ok())
        .unwrap_or_default();
    let names = manifest["files"].as_array().filter(|_| manifest["format_version"].is_u64());
    let plain = |name: &&str| Path::new(name).file_name().is_some_and(|last| last == *name);
    names.into_iter().flatten().filter_map(Value::as_str).filter(plain).map(Into::into).collect()
}

/// Removes a file, if it is there.
pub fn remove_if_present(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(cause),
        _ => Ok(()),
    }
}

/// Reads a manifest, after checking that its `format_version` is at most `newest`.
pub fn read_manifest<T: serde::de::DeserializeOwned>(path: &Path, newest: u64) -> Result<T> {
    let damaged = |cause| Error::input(path, format!("not a manifest that cogent wrote: {cause}"));
    let manifest: Value =
        serde_json::from_slice(&fs::read(path).reading(path)?).map_err(damaged)?;
    match manifest["format_version"].as_u64() {
        Some(version) if (1..=newest).contains(&version) => {
            serde_json::from_value(manifest).map_err(damaged)
        }
        Some(version) => Err(Error::input(
            path,
            format!(
                "has format version {version}, and this release reads up to {newest}: upgrade cogent"
            ),
        )),
        None => Err(Error::input(path, "has no format_version")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn publish(target: &Path, names: &[&str]) {
        let staging = Staging::new(target).unwrap();
        for name in names {
            staging.write(name, |file| file.write_all(name.as_bytes())).unwrap();
        }
        staging.publish("summary.json", &serde_json::json!({"format_version": 1})).unwrap();
    }

    fn listing(folder: &Path) -> Vec<OsString> {
        names_in(folder).unwrap().into_iter().collect()
    }

    #[test]
    fn earlier_results_are_replaced_and_other_files_are_kept() {
        let home = tempfile::tempdir().unwrap();
        let target = home.path().join("model");
        publish(&target, &["a", "b"]);
        publish(&target, &["b", "c"]);
        assert_eq!(listing(&target), ["b", "c", "summary.json"]);
        fs::write(target.join("notes"), "mine").unwrap();
        publish(&target, &["d"]);
        assert_eq!(listing(&target), ["d", "notes", "summary.json"]);
        assert_eq!(listing(home.path()), ["model"]);
    }

    #[test]
    fn a_killed_runs_staging_is_cleared_and_a_living_ones_is_not() {
        let home = tempfile::tempdir().unwrap();
        let (living, dead) = (
            Staging::new(&home.path().join("other")).unwrap(),
            home.path().join(format!("{STAGING_PREFIX}dead")),
        );
        fs::create_dir(&dead).unwrap();
        for folder in [living.folder.path(), &dead] {
            File::open(folder).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        }
        publish(&home.path().join("model"), &["a"]);
        assert!(living.folder.path().exists() && !dead.exists());
    }

    #[test]
    fn an_abandoned_staging_leaves_no_trace() {
        let home = tempfile::tempdir().unwrap();
        let target = home.path().join("model");
        publish(&target, &["a"]);
        Staging::new(&target).unwrap().write("a", |file| file.write_all(b"new")).unwrap();
        assert_eq!(fs::read(target.join("a")).unwrap(), b"a");
        assert_eq!(listing(home.path()), ["model"]);
        assert_eq!(listing(&target), ["a", "summary.json"]);
    }
}
