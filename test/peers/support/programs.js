// Where `build.js` puts the programs that the peer tests run.
import { fileURLToPath } from 'node:url'

export const PEERS = fileURLToPath(new URL('..', import.meta.url))
export const BUILT = `${PEERS}built`

/** The virtual environment that holds `python/requirements.txt`, and its interpreter. */
export const PYTHON_BUILT = `${BUILT}/python`
export const PYTHON = `${PYTHON_BUILT}/bin/python`

/** The libraries of `java/pom.xml`, and the classes of `java/Client.java`. */
export const JAVA_BUILT = `${BUILT}/java`

/** Other people's Go commands. Each is built from its own module, so it has the dependencies that it was released with. */
export const GO_TOOLS = {
  zed: 'github.com/authzed/zed/cmd/zed@v1.2.1',
  grpcurl: 'github.com/fullstorydev/grpcurl/cmd/grpcurl@v1.9.3',
  'grpc-health-probe': 'github.com/grpc-ecosystem/grpc-health-probe@v0.4.63',
}

/** The path of one of `GO_TOOLS`, or of one of our commands under `go/`. */
export function goProgram(name) {
  const version = GO_TOOLS[name]?.split('@')[1]
  return version ? `${BUILT}/${name}-${version}/${name}` : `${BUILT}/${name}`
}
