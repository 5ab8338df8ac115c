"""Fill a TemplateFlow folder with every Schaefer atlas, at the resolution that roiflux takes first, and fsLR 32k."""

import sys

from templateflow.client import TemplateFlowClient

client = TemplateFlowClient(sys.argv[1], autoupdate=False)
for template in ("MNI152NLin2009cAsym", "MNI152NLin6Asym"):
    client.get(template, raise_empty=True, atlas="Schaefer2018", resolution=1, suffix="dseg", extension=".nii.gz")
client.get("fsLR", raise_empty=True, density="32k", desc=None, suffix="midthickness", extension=".surf.gii")
