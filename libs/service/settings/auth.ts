import { httpUrl, text, toggle } from '../setting-kinds.js';

export const authSettings = {
  jwtSecret: text({ secret: true, description: 'Accepts JWTs signed with this shared secret.' }),
  jwksUrl: httpUrl({ description: 'Accepts JWTs signed by a key from this JWKS.' }),
  insecureNoAuth: toggle({ description: 'Lets anyone in with no credentials.' }),
};
