export type RefusalCode =
  | 'no_certificate'
  | 'chain_too_long'
  | 'certificate_too_large'
  | 'malformed'
  | 'key_size'
  | 'no_common_name'
  | 'expired'
  | 'not_yet_valid'
  | 'weak_signature'
  | 'bad_signature'
  | 'not_a_ca'
  | 'path_length'
  | 'name_constraints'
  | 'key_usage'
  | 'critical_extension'
  | 'ca_missing'
  | 'revoked'
  | 'not_an_authority'
  | 'wrong_universe';

/** Why a chain does not prove membership. The message names the cause and the cure. */
export class Refusal {
  constructor(
    readonly code: RefusalCode,
    readonly message: string,
  ) {}
}
