# One image for all four services. Build it from the repository's root:
#   docker build -f deploy/Dockerfile -t taskreel .

FROM node:24-slim AS build
WORKDIR /source
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund --loglevel=error
COPY . .
RUN npm run build:js

FROM node:24-slim AS dependencies
WORKDIR /source
COPY package.json package-lock.json .npmrc ./
RUN npm ci --omit=dev --omit=peer --ignore-scripts --no-audit --no-fund --loglevel=error

FROM node:24-slim
ENV NODE_ENV=production
WORKDIR /opt/taskreel
COPY --from=dependencies /source/node_modules ./node_modules
COPY --from=build /source/package.json /source/LICENSE ./
COPY --from=build /source/dist ./dist
# Taskreel finds its optional peers, such as `ai`, among the app's packages, because Node also looks in /opt/node_modules.
RUN ln -s ../app/node_modules ../node_modules
# An image that builds on this one puts its task module here.
WORKDIR /app
# The image's "node" user, by number so that Kubernetes can see that it is not root.
USER 1000:1000
ENTRYPOINT ["node", "/opt/taskreel/dist/cli/main.js"]
CMD ["--help"]
