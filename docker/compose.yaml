# docker compose -f docker/compose.yaml up server       the MRD server, on port 9002
# docker compose -f docker/compose.yaml up gadgetron    Gadgetron with the gadget, on port 9004
# The protocol has no authentication, so ports are published on loopback unless BIND_ADDRESS says otherwise.
name: bayesrecon

services:
  server:
    image: bayesrecon
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args:
        BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}
    ports:
      - "${BIND_ADDRESS:-127.0.0.1}:9002:9002"
    restart: unless-stopped

  gadgetron:
    image: bayesrecon-gadgetron
    profiles: [gadgetron]
    build:
      context: ..
      dockerfile: docker/Dockerfile.gadgetron
      args:
        GADGETRON_IMAGE: ${GADGETRON_IMAGE:-gadgetron_ubuntu_rt_nocuda:latest}
    ports:
      - "${BIND_ADDRESS:-127.0.0.1}:9004:9002"
    restart: unless-stopped
