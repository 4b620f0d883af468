// Tells a member or an owner which issuers the operator has named for its universe, so that
// discoveryctl can tell whether a cluster signs as one of them.
import { sendJson } from '../../transport/respond.js';
import { handler } from '../call.js';
import { newRouter, type Router } from '../express.js';

export interface IssuerNameParts {
  namedIssuers: {
    of(universe: string): readonly string[];
    universeOf(url: string): string | undefined;
  };
}

export function issuerNameRoutes({ namedIssuers }: IssuerNameParts): Router {
  const router = newRouter();
  router.get(
    '/issuers',
    handler('api_discovery', ({ caller: { universe }, query, response }) => {
      const named = namedIssuers.universeOf(query.get('url') ?? '') ?? universe;
      const ofAnotherUniverse = named !== universe;
      sendJson(response, 200, { issuers: namedIssuers.of(universe), ofAnotherUniverse });
    }),
  );
  return router;
}
