//! The bugs that the tests of `verify` plant in a stream's commands. A release has none of them.

use git_ferry_core::convert::InjectedBug;
use git_ferry_core::object::Mode;

use super::command::{Command, Data, FileCommand, Lined};

pub(super) fn planted_in(mut command: Lined<Command>) -> Lined<Command> {
    if InjectedBug::WrongByte.is_active()
        && let Some(data) = command.value.data()
    {
        *data = Data::Read(b"?".to_vec());
    }
    match &mut command.value {
        Command::File(FileCommand::Modify { mode, .. }) if InjectedBug::WrongMode.is_active() => {
            *mode = Mode::EXECUTABLE
        }
        Command::File(FileCommand::Modify { path, .. }) if InjectedBug::DroppedFile.is_active() => {
            command.value = Command::File(FileCommand::Delete(path.clone()));
        }
        Command::Reset { from, .. } if InjectedBug::LostBranch.is_active() => *from = None,
        Command::BeginCommit(head) => {
            if InjectedBug::SwappedParent.is_active()
                && let Some((first, second)) = head.from.as_mut().zip(head.merges.first_mut())
            {
                std::mem::swap(first, second);
            }
            if InjectedBug::WrongAuthor.is_active() {
                head.committer.value.insert(0, b'X');
            }
            if InjectedBug::WrongDate.is_active() {
                head.committer.value.pop();
                head.committer.value.push(b'1');
            }
            if InjectedBug::WrongMessage.is_active() {
                head.message.pop();
            }
        }
        _ => {}
    }
    command
}
