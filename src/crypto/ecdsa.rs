//! ECDSA over P-256 with SHA-256, for SigV4a. Signatures are in DER form.

use p256::{
    FieldBytes, NonZeroScalar, Scalar,
    ecdsa::{
        DerSignature, SigningKey, VerifyingKey,
        signature::{Signer, Verifier},
    },
    elliptic_curve::PrimeField,
};
use zeroize::Zeroizing;

use super::backend::RandomizedKey;

/// A private key, wiped on drop.
pub(crate) struct PrivateKey {
    deterministic: SigningKey,
    randomized: Option<RandomizedKey>,
}

impl PrivateKey {
    /// The key with this big-endian scalar, if it is from 1 to n − 1.
    pub(crate) fn from_scalar(scalar: &[u8; 32]) -> Option<Self> {
        SigningKey::from_slice(scalar).ok().map(Self::new)
    }

    /// The key `candidate` + 1, if `candidate` is at most n − 2. Both checks take constant time.
    pub(crate) fn from_candidate(candidate: &[u8; 32]) -> Option<Self> {
        let scalar = Scalar::from_repr(FieldBytes::from(*candidate))
            .and_then(|candidate| NonZeroScalar::new(candidate + Scalar::ONE));
        scalar.into_option().map(SigningKey::from).map(Self::new)
    }

    fn new(deterministic: SigningKey) -> Self {
        let mut key = Self { deterministic, randomized: None };
        key.randomized = RandomizedKey::new(&*key.scalar(), &key.public_key().to_bytes());
        key
    }

    pub(crate) fn scalar(&self) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(self.deterministic.to_bytes().into())
    }

    pub(crate) fn public_key(&self) -> PublicKey {
        PublicKey(*self.deterministic.verifying_key())
    }

    /// Lends the signature to `read`. RFC 6979 stands in if the back end has no randomness.
    pub(crate) fn sign<T>(&self, message: &[u8], read: impl FnOnce(&[u8]) -> T) -> T {
        match self.randomized.as_ref().and_then(|key| key.sign(message)) {
            Some(signature) => read(signature.as_ref()),
            None => self.sign_deterministic(message, read),
        }
    }

    /// The same with the nonce of RFC 6979.
    pub(crate) fn sign_deterministic<T>(&self, message: &[u8], read: impl FnOnce(&[u8]) -> T) -> T {
        let signature: DerSignature = self.deterministic.sign(message);
        read(signature.as_bytes())
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct PublicKey(VerifyingKey);

impl PublicKey {
    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        VerifyingKey::from_sec1_bytes(bytes).ok().map(Self)
    }

    pub(crate) fn to_bytes(&self) -> [u8; 65] {
        let mut bytes = [0; 65];
        bytes.copy_from_slice(self.0.to_sec1_point(false).as_bytes());
        bytes
    }

    pub(crate) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        DerSignature::from_bytes(signature).is_ok_and(|der| self.0.verify(message, &der).is_ok())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes(text: &str) -> [u8; 32] {
        hex::decode(text).unwrap().try_into().unwrap()
    }

    /// RFC 6979, appendix A.2.5, with SHA-256.
    #[test]
    fn rfc_6979_vectors_hold() {
        let scalar = bytes("C9AFA9D845BA75166B5C215767B1D6934E50C3DB36E89B127B8A622B120F6721");
        let key = PrivateKey::from_scalar(&scalar).unwrap();
        assert_eq!(
            hex::encode_upper(key.public_key().to_bytes()),
            "0460FED4BA255A9D31C961EB74C6356D68C049B8923B61FA6CE669622E60F29FB6\
               7903FE1008B8BC99A41AE9E95628BC64F2F1B20C2D7E9F5177A3C294D4462299"
        );
        let sign = |message: &[u8]| key.sign_deterministic(message, |der| hex::encode_upper(der));
        assert_eq!(
            sign(b"sample"),
            "3046022100EFD48B2AACB6A8FD1140DD9CD45E81D69D2C877B56AAF991C34D0EA84EAF3716\
                 022100F7CB1C942D657C41D436C7A1B6E29F65F3E900DBB9AFF4064DC4AB2F843ACDA8"
        );
        assert_eq!(
            sign(b"test"),
            "3045022100F1ABB023518351CD71D881567B1EA663ED3EFCF6C5132B354F28D3B0B7D38367\
                 0220019F4113742A2B14BD25926B49C649155F267E60D3814B4C0CC84250E46F0083"
        );
    }

    #[test]
    fn candidates_stop_at_n_minus_two() {
        let near_n = |last: &str| {
            bytes(&format!("ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc6325{last}"))
        };
        assert_eq!(*PrivateKey::from_candidate(&near_n("4f")).unwrap().scalar(), near_n("50"));
        assert!(PrivateKey::from_candidate(&near_n("50")).is_none());
        assert!(PrivateKey::from_candidate(&near_n("51")).is_none());
        assert_eq!(PrivateKey::from_candidate(&[0; 32]).unwrap().scalar()[31], 1);
    }
}
