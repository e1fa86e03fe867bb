<?xml version="1.0" encoding="UTF-8"?>
<!--
  The plain chain with the paper's split-and-augmented Gibbs sampler and its total-variation prior.
-->
<configuration>
  <version>2</version>
  <readers>
    <reader>
      <dll>gadgetron_core_readers</dll>
      <classname>AcquisitionReader</classname>
    </reader>
    <reader>
      <dll>gadgetron_core_readers</dll>
      <classname>WaveformReader</classname>
    </reader>
  </readers>
  <writers>
    <writer>
      <dll>gadgetron_core_writers</dll>
      <classname>ImageWriter</classname>
    </writer>
  </writers>
  <stream>
    <external>
      <execute name="gadgets.bayesian_recon" target="run" type="python"/>
      <configuration>
        <property name="sampler" value="split-gibbs"/>
        <property name="prior" value="tv"/>
      </configuration>
    </external>
  </stream>
</configuration>
