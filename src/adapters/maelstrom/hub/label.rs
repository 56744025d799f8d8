//! What goes through the network in front of a line.

#[derive(Clone, Copy)]
pub(super) struct Label {
    pub id: u64,
    /// For a service's answer, the id of the request. Otherwise `id`.
    pub cause: u64,
    pub is_request: bool,
}

impl Label {
    pub fn before(self, line: &[u8]) -> Vec<u8> {
        [&self.id.to_le_bytes()[..], &self.cause.to_le_bytes(), &[self.is_request.into()], line]
            .concat()
    }

    pub fn split(parcel: &[u8]) -> Option<(Self, &[u8])> {
        let (&id, rest) = parcel.split_first_chunk()?;
        let (&cause, rest) = rest.split_first_chunk()?;
        let (&is_request, line) = rest.split_first()?;
        let [id, cause] = [id, cause].map(u64::from_le_bytes);
        Some((Self { id, cause, is_request: is_request != 0 }, line))
    }
}
