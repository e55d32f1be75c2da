//! What MPI launchers and Slurm tell a process about the others of its job on the same machine.

#![forbid(unsafe_code)]

/// Open MPI, MPICH and Intel MPI, MVAPICH, and Cray's PALS. They come before Slurm, which starts only their daemons.
const LOCAL_SIZES: [&str; 4] =
    ["OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE", "PALS_LOCAL_SIZE"];

/// One rank's part of the job's CPUs on this machine, if there are several ranks. It is never less than one.
pub(super) fn share(variable: impl Fn(&str) -> Option<String>, machine: impl FnOnce() -> usize) -> Option<usize> {
    let number = |name: &str| variable(name)?.trim().parse::<usize>().ok();
    // Unlike the job's variables, the step's are not set for a batch script, which is one process.
    let of_slurm = || tasks_on_node(&variable("SLURM_STEP_TASKS_PER_NODE")?, number("SLURM_NODEID")?);
    let ranks = LOCAL_SIZES.into_iter().find_map(number).or_else(of_slurm).filter(|&ranks| ranks > 1)?;
    Some((machine().min(number("SLURM_CPUS_ON_NODE").unwrap_or(usize::MAX)) / ranks).max(1))
}

/// `4(x2),3` means four tasks on each of the first two nodes, and three on the third.
fn tasks_on_node(list: &str, mut node: usize) -> Option<usize> {
    for entry in list.trim().split(',') {
        let (tasks, nodes) = entry.strip_suffix(')').and_then(|entry| entry.split_once("(x")).unwrap_or((entry, "1"));
        match node.checked_sub(nodes.parse().ok()?) {
            Some(later) => node = later,
            None => return tasks.parse().ok(),
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::share;

    #[test]
    fn ranks_share_the_cpus_of_their_machine() {
        let cases = [
            ("", None),
            ("OMPI_COMM_WORLD_LOCAL_SIZE=4", Some(16)),
            ("MPI_LOCALNRANKS=5", Some(12)),
            ("MPI_LOCALNRANKS=100", Some(1)),
            ("MPI_LOCALNRANKS=1", None),
            ("MPI_LOCALNRANKS=0", None),
            ("MPI_LOCALNRANKS=many", None),
            ("SLURM_STEP_TASKS_PER_NODE=4(x2),2,8(x3) SLURM_NODEID=1", Some(16)),
            ("SLURM_STEP_TASKS_PER_NODE=4(x2),2,8(x3) SLURM_NODEID=2", Some(32)),
            ("SLURM_STEP_TASKS_PER_NODE=4(x2),2,8(x3) SLURM_NODEID=5", Some(8)),
            ("SLURM_STEP_TASKS_PER_NODE=4(x2),2,8(x3) SLURM_NODEID=6", None),
            ("SLURM_STEP_TASKS_PER_NODE=4(x SLURM_NODEID=0", None),
            ("SLURM_STEP_TASKS_PER_NODE=4 SLURM_NODEID=0 SLURM_CPUS_ON_NODE=8", Some(2)),
            ("SLURM_STEP_TASKS_PER_NODE=1(x2) SLURM_NODEID=1 OMPI_COMM_WORLD_LOCAL_SIZE=8", Some(8)),
            ("SLURM_TASKS_PER_NODE=8 SLURM_NTASKS=8 SLURM_NODEID=0", None),
        ];
        for (environment, expected) in cases {
            let variable = |name: &str| {
                environment.split(' ').find_map(|entry| Some(entry.strip_prefix(name)?.strip_prefix('=')?.into()))
            };
            assert_eq!(share(variable, || 64), expected, "{environment}");
        }
    }
}
