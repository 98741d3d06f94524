"""Print a constraint for the lowest version that setup.cfg allows of each dependency."""

import configparser
import re

setup = configparser.ConfigParser()
setup.read("setup.cfg")
lists = [setup["options"]["install_requires"], *setup["options.extras_require"].values()]
for name, version in sorted(set(re.findall(r"([\w-]+)>=([\d.]+)", "\n".join(lists)))):
    print(f"{name}=={version}")
