#!/bin/bash
# Start Gadgetron in its own conda environment, but with the gadget's Python first on PATH.
set -eo pipefail
source /opt/conda/etc/profile.d/conda.sh
conda activate gadgetron
PATH=/opt/bayesrecon/bin:$PATH exec gadgetron "$@"
