//! How much memory there is, and allocation that refuses instead of aborting.

use std::fmt;

use crate::Error;

/// Smaller requests skip the look at the machine, which reads several files. The second is for a process with a resource limit.
const ALWAYS_FITS: [u64; 2] = [256 << 20, 256 << 10];
/// So many bytes of a resource limit, and one in so many, are left for the allocations that are too small to check.
/// They would abort the process if they failed.
const RESERVE: [u64; 2] = [8 << 20, 32];

/// A byte count that prints as, say, `17.2 GB`.
#[derive(Debug, Clone, Copy)]
pub struct Bytes(pub u64);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const UNITS: [&str; 6] = ["kB", "MB", "GB", "TB", "PB", "EB"];
        match self.0.checked_ilog(1000).unwrap_or(0) {
            0 => write!(f, "{} B", self.0),
            power => write!(f, "{:.1} {}", self.0 as f64 / 1000f64.powi(power as i32), UNITS[power as usize - 1]),
        }
    }
}

/// The bytes that this process can still take, where the system says.
pub fn available() -> Option<u64> {
    let used = |key: &str| field("/proc/self/status", key).unwrap_or(0) * 1024;
    let less = |limit: Option<u64>, key: &str| {
        limit.map(|limit| limit.saturating_sub(used(key) + RESERVE[0] + limit / RESERVE[1]))
    };
    [
        field("/proc/meminfo", "MemAvailable:").map(|kilobytes| kilobytes * 1024),
        std::fs::read_to_string("/proc/self/cgroup").ok().and_then(|groups| least_room(&groups, field)),
        less(field("/proc/self/limits", "Max data size"), "VmData:"),
        less(field("/proc/self/limits", "Max address space"), "VmSize:"),
    ]
    .into_iter()
    .flatten()
    .min()
}

/// Whether the process has a limit on its address space or its data, as `ulimit` sets.
pub fn is_limited() -> bool {
    #[cfg(target_os = "linux")]
    return [libc::RLIMIT_AS, libc::RLIMIT_DATA].into_iter().any(|resource| {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
        // SAFETY: the call only writes to `limit`.
        unsafe { libc::getrlimit(resource, &mut limit) };
        limit.rlim_cur != libc::RLIM_INFINITY
    });
    #[cfg(not(target_os = "linux"))]
    false
}

/// The most memory that this process has held at once, where the system says.
pub fn peak_resident() -> Option<u64> {
    field("/proc/self/status", "VmHWM:").map(|kilobytes| kilobytes * 1024)
}

/// Refuses `needed` bytes for `what` if the machine cannot supply them.
pub fn require(needed: u64, what: &str) -> Result<(), Error> {
    if needed <= ALWAYS_FITS[1] || needed <= ALWAYS_FITS[0] && !is_limited() {
        return Ok(());
    }
    let available = available().unwrap_or(isize::MAX as u64);
    if needed > available { Err(Error::OutOfMemory { what: what.into(), needed, available }) } else { Ok(()) }
}

/// `len` zeros, or an error that names `what`. Pages are not touched until they are used.
pub fn zeroed<T: bytemuck::Zeroable>(len: usize, what: &str) -> Result<Vec<T>, Error> {
    let needed = (len as u64).saturating_mul(size_of::<T>() as u64);
    require(needed, what)?;
    let mut vector = bytemuck::allocation::try_zeroed_vec(len).map_err(|()| Error::OutOfMemory {
        what: what.into(),
        needed,
        available: available().unwrap_or(0),
    })?;
    prefer_huge_pages(&mut vector);
    Ok(vector)
}

/// Huge pages make the first touch of a long vector, and strided passes over it, much cheaper.
#[cfg(target_os = "linux")]
fn prefer_huge_pages<T>(vector: &mut [T]) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = vector.as_mut_ptr().cast::<u8>();
    let skip = start.align_offset(HUGE_PAGE);
    let len = size_of_val(vector).saturating_sub(skip) / HUGE_PAGE * HUGE_PAGE;
    if len > 0 {
        // SAFETY: the range lies inside `vector`, and this advice never changes its contents.
        unsafe { libc::madvise(start.add(skip).cast(), len, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages<T>(_vector: &mut [T]) {}

/// The bytes that this process can still take if its [`control_group`] is shared evenly among so many `processes`.
pub fn share_of_control_group(processes: usize) -> Option<u64> {
    let used = field("/proc/self/status", "RssAnon:").unwrap_or(0) * 1024;
    Some((control_group()?.0 / processes as u64).saturating_sub(used))
}

/// The tightest limit on this process's control group or any group above it, and the file that sets it.
pub fn control_group() -> Option<(u64, String)> {
    tightest_limit(&std::fs::read_to_string("/proc/self/cgroup").ok()?, |file| field(file, ""))
}

/// The folders of the control `groups` and of all above them, each with the names of its limit and of the memory that it cannot
/// reclaim.
fn levels(groups: &str) -> impl Iterator<Item = (String, &'static str, [&'static str; 2])> {
    let of_line = |line| {
        let (root, limit, held, group) = match str::split_once(line, ":memory:") {
            Some((_, group)) => {
                ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", ["total_rss ", "total_shmem "], group)
            }
            None => ("/sys/fs/cgroup", "memory.max", ["anon ", "shmem "], str::strip_prefix(line, "0::")?),
        };
        Some(
            std::path::Path::new(group)
                .ancestors()
                .map(move |level| (format!("{root}{}", level.display()), limit, held)),
        )
    };
    groups.lines().filter_map(of_line).flatten()
}

/// The least that any of those has left. Its other processes count, and its cache of files does not.
fn least_room(groups: &str, read: impl Fn(&str, &str) -> Option<u64>) -> Option<u64> {
    let room = |(folder, limit, held): (String, &str, [&str; 2])| {
        let held = held.iter().filter_map(|key| read(&format!("{folder}/memory.stat"), key));
        Some(read(&format!("{folder}/{limit}"), "")?.saturating_sub(held.sum()))
    };
    levels(groups).filter_map(room).min()
}

/// Of equal limits it takes the outermost, which the most processes share.
fn tightest_limit(groups: &str, read: impl Fn(&str) -> Option<u64>) -> Option<(u64, String)> {
    let files = levels(groups).map(|(folder, limit, _)| format!("{folder}/{limit}"));
    files.filter_map(|file| Some((read(&file)?, file))).min_by_key(|(limit, file)| (*limit, file.len()))
}

/// The number after `key` at the start of a line of a system file.
fn field(path: &str, key: &str) -> Option<u64> {
    let text = std::fs::read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    #[test]
    fn tasks_under_one_job_find_the_same_limit() {
        let read = |file: &str| file.contains("job").then_some(if file.contains("small") { 10 } else { 50 });
        let [first, second, small] =
            ["0::/job/task_0", "0::/job/task_1", "0::/job/small"].map(|groups| super::tightest_limit(groups, read));
        assert_eq!(first, Some((50, "/sys/fs/cgroup/job/memory.max".into())));
        assert!(first == second && small.unwrap().0 == 10);
    }

    #[test]
    fn what_other_tasks_hold_counts_against_an_outer_limit() {
        let read = |file: &str, key: &str| match (file.strip_prefix("/sys/fs/cgroup/job/")?, key) {
            ("memory.max", _) => Some(100),
            ("memory.stat", "anon ") => Some(70),
            ("memory.stat", "file ") => Some(25),
            ("task/memory.max", _) => Some(50),
            _ => None,
        };
        assert_eq!(super::least_room("0::/job/task", read), Some(30));
    }
}
