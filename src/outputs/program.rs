//! Runs one of the operator's programs. No shell reads it, its input is a line of JSON, and what it says goes to the log.

use std::io::{self, Write};
use std::process::{Command, Stdio};
use std::time::Duration;

use serde::Serialize;

use crate::util::process::{Ending, ProcessGroup};
use crate::{archive, logging};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Program {
    /// The config's key for it, such as `output.on_picture`.
    pub key: String,
    pub program: String,
    pub arguments: Vec<String>,
    pub time_limit: Duration,
}

impl Program {
    /// The error is the problem to show. It leaves out the arguments, since a webhook's address is a secret.
    pub(super) fn run(&self, input: &impl Serialize) -> Result<(), String> {
        let Self { key, program, time_limit, .. } = self;
        let problem = match self.call(&archive::to_json(input)) {
            Ok(Some(Ending::Status(0))) => return Ok(()),
            Ok(Some(ending)) => format!("{ending}; the log has what it said"),
            Ok(None) => format!("was ended after {time_limit:?}; mend it, or raise output.on_picture_seconds"),
            Err(cause) => format!("cannot be started: {cause}; install it, or correct {key}"),
        };
        Err(format!("{}'s program {program} {problem}", key.rsplit('.').next().unwrap_or(key)))
    }

    fn call(&self, input: &[u8]) -> io::Result<Option<Ending>> {
        let Self { program, arguments, time_limit, .. } = self;
        let (said, output) = io::pipe()?;
        logging::relay_program(program.clone(), said)?;
        let mut child = ProcessGroup::spawn(
            Command::new(program).args(arguments).stdin(Stdio::piped()).stdout(output.try_clone()?).stderr(output),
        )?;
        let mut stdin = child.leader.stdin.take().expect("the input was piped");
        // A pipe holds far more than a sidecar, and a program need not read it.
        rustix::io::ioctl_fionbio(&stdin, true)?;
        let _ = stdin.write_all(input);
        drop(stdin);
        Ok(child.wait_for_all(*time_limit))
    }
}
