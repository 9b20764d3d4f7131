//! Bugs that the tests plant in the importers, to show that `verify` finds them.
//!
//! Only a build with the feature `injected-bugs` has them. There, `FERRY_INJECTED_BUG` names the one that is active.
//! A second conversion then repeats the bug, so only the independent audit can notice it.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InjectedBug {
    DroppedFile,
    WrongMode,
    WrongByte,
    SwappedParent,
    LostBranch,
    WrongAuthor,
    WrongDate,
    WrongMessage,
    ReshapingDropsFile,
    ReshapingKeepsText,
    ReshapingSwapsParents,
}

impl InjectedBug {
    #[cfg(not(feature = "injected-bugs"))]
    pub const fn is_active(self) -> bool {
        false
    }

    #[cfg(feature = "injected-bugs")]
    pub fn is_active(self) -> bool {
        static ACTIVE: std::sync::LazyLock<Option<String>> =
            std::sync::LazyLock::new(|| std::env::var("FERRY_INJECTED_BUG").ok());
        ACTIVE.as_ref().is_some_and(|name| *name == format!("{self:?}"))
    }
}
