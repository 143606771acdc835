//! The frames that a port took for sending, and that the kernel then refused.

/// A number that the sender attaches to a frame of traffic, and gets back if the frame is lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Receipt(pub u64);

#[derive(Debug, Default, PartialEq)]
pub struct Losses {
    pub frames: u64,
    /// The receipts of the lost frames that had one. A sender that uses receipts must take the losses after each flush.
    pub receipts: Vec<Receipt>,
}

impl Losses {
    #[cold]
    pub(super) fn add(&mut self, receipt: Option<Receipt>) {
        self.frames += 1;
        self.receipts.extend(receipt);
    }
}
