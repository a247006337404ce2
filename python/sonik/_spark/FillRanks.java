import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.UnsafeRow;
import org.apache.spark.sql.execution.BufferedRowIterator;
import org.apache.spark.unsafe.Platform;
import scala.collection.Iterator;

// Fills the last two fields of each row with the hash that its key had when it was ranked, and with its rank.
public Object generate(Object[] references) {
    return new FillRanks((String) references[0]);
}

final class FillRanks extends BufferedRowIterator {
    /** No rank has these bits, either as a long or as a double. */
    private static final long NO_RANK = -1L;

    private final String complaint;
    private Iterator rows;
    /** Rows of two binary fields, with a word for each row: the hashes, and the ranks. No block is empty. */
    private Iterator blocks;
    private byte[] hashes = new byte[0];
    private byte[] ranks;
    private int offset;

    FillRanks(String complaint) {
        this.complaint = complaint;
    }

    public void init(int partition, Iterator[] inputs) {
        rows = inputs[0];
        blocks = inputs[1];
    }

    public boolean hasNext() {
        boolean hasRow = rows.hasNext();
        boolean hasRank = offset < hashes.length || blocks.hasNext();
        if (hasRow != hasRank) {
            throw new IllegalStateException(complaint);
        }
        return hasRow;
    }

    public InternalRow next() {
        if (offset == hashes.length) {
            InternalRow block = (InternalRow) blocks.next();
            hashes = block.getBinary(0);
            ranks = block.getBinary(1);
            offset = 0;
        }
        long hash = Platform.getLong(hashes, Platform.BYTE_ARRAY_OFFSET + offset);
        long rank = Platform.getLong(ranks, Platform.BYTE_ARRAY_OFFSET + offset);
        offset += 8;

        UnsafeRow row = (UnsafeRow) rows.next();
        int last = row.numFields() - 1;
        row.setLong(last - 1, hash);
        if (rank == NO_RANK) {
            row.setNullAt(last);
        } else {
            row.setLong(last, rank);
        }
        return row;
    }

    /** The two methods above need no queue. */
    protected void processNext() {}
}
