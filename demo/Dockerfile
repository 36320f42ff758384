# The build context is the top of the repository, because the demo uses the library beside it.
FROM node:22-slim
WORKDIR /app
COPY . .
RUN npm ci && mkdir /data && chown node /data
USER node
ENV HOST=0.0.0.0 PORT=8000 DATA_DIR=/data
EXPOSE 8000
CMD ["node", "--import=tsx", "demo/server.ts"]
