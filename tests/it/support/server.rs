//! A real server on loopback, such as `rtl_tcp` or `rotctld`, which ends with the test.

use std::process::{Child, Command, Stdio};

pub struct Server(Child);

impl Server {
    pub fn start(command: &mut Command) -> Self {
        let child = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        Self(child.unwrap_or_else(|_| panic!("the tests need {}", command.get_program().display())))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}
